import { jest } from '@jest/globals';

// These packages require Nest's ES modules, which Node allows but jest, before Node 24, does not.
// So import the real ones, and have `require` answer with them.
for (const name of [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception',
  '@nestjs/core/injector/injector',
]) {
  const module = await import(name);
  jest.doMock(name, () => module);
}

export const { ClsModule } = await import('nestjs-cls');
export const {
  ClsPluginTransactional,
  getTransactionHostToken,
  Propagation,
  Transactional,
  TransactionHost,
} = await import('@nestjs-cls/transactional');
export const { TransactionalAdapterTypeOrm } =
  await import('@nestjs-cls/transactional-adapter-typeorm');
