import { sourceContract } from './contract/index.js';
import { SQLITE } from './databases.js';
import { prisma, typeOrm } from './subjects.js';

sourceContract(typeOrm('1'), SQLITE);
sourceContract(typeOrm('0.3'), SQLITE);
sourceContract(prisma(7), SQLITE);
