import { sourceContract } from './contract/index.js';
import { onPostgres } from './databases.js';
import { typeOrm } from './subjects.js';

const database = onPostgres();
sourceContract(typeOrm('1'), database, { isMain: true });
sourceContract(typeOrm('0.3'), database);
