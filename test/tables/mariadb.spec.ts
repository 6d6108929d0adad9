import { describeWith } from '../support/servers/binary.js';
import { findMariaDb } from '../support/servers/mariadb.js';
import { sourceContract } from './contract/index.js';
import { onMariaDb } from './databases.js';
import { prisma, typeOrm } from './subjects.js';

describeWith(findMariaDb())('on MariaDB', () => {
  const database = onMariaDb();
  sourceContract(typeOrm('1'), database);
  sourceContract(typeOrm('0.3'), database);
  sourceContract(prisma(7), database);
});
