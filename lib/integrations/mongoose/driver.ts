/* All that is used of MongoDB's driver. */
import type { EventEmitter } from 'node:events';

type DriverClass =
  | 'MongoClient'
  | 'Db'
  | 'Admin'
  | 'Collection'
  | 'ClientSession'
  | 'FindCursor'
  | 'AggregationCursor'
  | 'OrderedBulkOperation';

export type MongoDriver = Partial<Record<DriverClass, { readonly prototype: object }>>;

export interface MongoClient {
  db(name: string): { listCollections(): { toArray(): Promise<unknown> } };
}

export interface MongoSession extends EventEmitter {
  readonly snapshotEnabled?: boolean;
  readonly transaction?: {
    readonly options?: { readonly readConcern?: { readonly level?: string } };
  };
  inTransaction(): boolean;
}

export interface MongoDb {
  readonly client: MongoClient;
  readonly databaseName: string;
}

export interface MongoCollection {
  readonly client: MongoClient;
  readonly dbName: string;
  readonly collectionName: string;
}

export interface MongoCursor {
  readonly client: MongoClient;
  readonly namespace: { readonly db: string; readonly collection?: string };
  readonly session?: MongoSession;
  readonly cursorFilter?: unknown;
  readonly pipeline?: unknown;
}

export interface MongoBulk {
  /** The types are 1 for inserts, 2 for updates and 3 for deletes. */
  readonly batches: readonly {
    readonly batchType: number;
    readonly operations: readonly unknown[];
  }[];
  readonly s: {
    readonly collection: MongoCollection;
    readonly options?: { readonly session?: MongoSession };
  };
}
