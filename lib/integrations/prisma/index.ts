export { observePrisma, prismaChanges } from './prisma-changes.js';
