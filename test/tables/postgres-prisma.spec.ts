import { sourceContract } from './contract/index.js';
import { onPostgres } from './databases.js';
import { prisma } from './subjects.js';

const database = onPostgres();
sourceContract(prisma(7), database, { isMain: true });
sourceContract(prisma(6), database);
