/*
 * All that is used of a Prisma client. Extensions may rewrite a query, send it to another client or add
 * queries of their own, so queries are followed beneath them, where Prisma hands each to its engine. That is not
 * public, and neither is anything else here that begins with an underscore.
 */
import { implementing } from '../../options/readers.js';

export interface PrismaTransaction {
  readonly kind: 'itx' | 'batch';
  readonly id: string | number;
  /** Only a batch has it here. */
  readonly isolationLevel?: string;
}

/** One operation, as the request handler receives it. */
export interface PrismaRequest {
  readonly modelName?: string;
  readonly action: string;
  readonly args: unknown;
  /** For a fluent call, `select` and a relation in turn. */
  readonly dataPath?: readonly string[];
  readonly transaction?: PrismaTransaction;
}

export interface RequestHandler {
  readonly client: PrismaClientLike;
}

export interface PrismaClientLike {
  $queryRawUnsafe(sql: string): PromiseLike<unknown>;
  /** The client without its extensions. */
  readonly _originalClient?: PrismaClientLike;
  readonly _requestHandler?: RequestHandler;
  readonly _engineConfig?: {
    readonly inlineSchema?: string;
    readonly activeProvider?: string;
    readonly transactionOptions?: { readonly isolationLevel?: string };
  };
  _createPrismaPromise<T>(callback: (transaction: PrismaTransaction) => Promise<T>): PromiseLike<T>;
}

export function readClient(input: unknown, path: string): PrismaClientLike {
  const expected = 'a PrismaClient, with or without observePrisma()';
  return implementing<PrismaClientLike>(['$extends', '$transaction'], expected)(input, path);
}

export async function idOfTransaction(client: PrismaClientLike): Promise<PrismaTransaction['id']> {
  return (await client._createPrismaPromise((transaction) => Promise.resolve(transaction))).id;
}
