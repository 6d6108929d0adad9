import { implementing } from '../../options/readers.js';
import { CachingError } from '../../util/errors.js';

/*
 * All that is used of a Prisma client. The extension and `$transaction` are public. What begins with an
 * underscore is not, and has no public counterpart: the schema's text, and which transaction a query is in.
 */

export interface PrismaTransaction {
  readonly kind: 'itx' | 'batch';
  readonly id: string | number;
}

/** What a query extension receives. */
export interface PrismaOperation {
  readonly model?: string;
  readonly operation: string;
  readonly args: unknown;
  readonly query: (args: unknown) => PromiseLike<unknown>;
  readonly __internalParams: { readonly transaction?: PrismaTransaction };
}

export interface PrismaClientLike {
  $extends(extension: object): PrismaClientLike;
  $transaction(...args: unknown[]): Promise<unknown>;
  $queryRawUnsafe(sql: string): PromiseLike<unknown>;
  readonly _engineConfig: { readonly inlineSchema: string; readonly activeProvider: string };
  _createPrismaPromise<T>(callback: (transaction: PrismaTransaction) => Promise<T>): PromiseLike<T>;
}

export function readClient(input: unknown, path: string): PrismaClientLike {
  const client = implementing<PrismaClientLike>(['$extends', '$transaction'], 'a PrismaClient')(
    input,
    path,
  );
  const { _engineConfig: config, _createPrismaPromise: create } =
    client as Partial<PrismaClientLike>;
  if (typeof config?.inlineSchema === 'string' && typeof create === 'function') return client;
  throw new CachingError(
    'INVALID_OPTION',
    `${path} is of a Prisma version that is not known. Use Prisma 6 or 7.`,
  );
}

export async function idOfTransaction(client: PrismaClientLike): Promise<PrismaTransaction['id']> {
  return (await client._createPrismaPromise((transaction) => Promise.resolve(transaction))).id;
}
