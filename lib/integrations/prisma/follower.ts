/*
 * Patches Prisma for one schema and one app: the handler through which every request goes, and the two ways
 * into a transaction. A probe at the boot must reach the handler, or nothing is trusted.
 */
import { Database } from '../../sql/database.js';
import type { DialectName } from '../../sql/dialects/dialect.js';
import type { ChangeSink, Follower } from '../../tracking/change-source.js';
import { followedByApp } from '../../tracking/followed.js';
import { definerOf, intercept } from '../../util/intercept.js';
import type { PrismaClientLike, PrismaRequest, RequestHandler } from './client.js';
import { readModels } from './models.js';
import { type CallbackTransaction, Requests, sqlOf } from './requests.js';

const DIALECT_OF_PROVIDER: Partial<Record<string, DialectName>> = {
  postgresql: 'postgres',
  postgres: 'postgres',
  cockroachdb: 'postgres',
  mysql: 'mysql',
  sqlserver: 'mssql',
  sqlite: 'sqlite',
};

const PROBE = 'SELECT 1 AS nestjs_caching_probe';
const PROBED = new Error(PROBE);

export class PrismaFollower implements Follower {
  private readonly database: Database;
  private readonly undos: (() => void)[] = [];
  private isProbed = false;
  /** Whether another follower of this app has the same schema, and so sees this client too. */
  private readonly isCovered: boolean;

  /** `client` has no extensions. */
  constructor(
    private readonly client: PrismaClientLike,
    private readonly sink: ChangeSink,
  ) {
    const { inlineSchema, activeProvider = '' } = client._engineConfig ?? {};
    const [models, description] = readModels(inlineSchema ?? '');
    const dialect = DIALECT_OF_PROVIDER[activeProvider] ?? 'standard';
    // A driver adapter may put the models in any schema, though not in another database.
    const isPathUnknown =
      dialect !== 'mysql' && description.tables.every(({ schema }) => schema === undefined);
    this.database = new Database({ dialect, models: () => description, isPathUnknown }, sink);
    const schemas = followedByApp(sink);
    this.isCovered = inlineSchema !== undefined && schemas.has(inlineSchema);
    schemas.add(inlineSchema);

    const ofHandler = definerOf(client._requestHandler, 'request');
    const ofClient = definerOf(client, '_transactionWithCallback');
    const isKnown =
      typeof inlineSchema === 'string' && typeof client._createPrismaPromise === 'function';
    if (
      this.isCovered ||
      !isKnown ||
      !ofHandler ||
      !ofClient ||
      !('_transactionWithArray' in ofClient)
    )
      return;
    const requests = new Requests(this.database, models, dialect === 'sqlite', this.query);
    this.undos.push(
      intercept<RequestHandler, [PrismaRequest], Promise<unknown>>(
        ofHandler,
        'request',
        (proceed, [request], handler) => {
          const schema = handler.client._engineConfig?.inlineSchema;
          if (schema !== inlineSchema) {
            if (!schemas.has(schema))
              sink
                .reader()
                ?.readUnfollowed(
                  'it queries through a Prisma client of a schema that "changes" does not list. Add prismaChanges() for that one too, or give the method "dependsOn".',
                );
            return proceed(request);
          }
          if (sqlOf(request) !== PROBE) return requests.send(request, () => proceed(request));
          this.isProbed = true;
          return Promise.reject(PROBED);
        },
      ),
      intercept<PrismaClientLike, [CallbackTransaction], Promise<unknown>>(
        ofClient,
        '_transactionWithCallback',
        (proceed, [given], self) => requests.interactive(self, given, proceed),
      ),
      intercept<PrismaClientLike, unknown[], Promise<unknown>>(
        ofClient,
        '_transactionWithArray',
        (proceed, args) => requests.batch(() => proceed(...args)),
      ),
    );
  }

  async start(): Promise<void> {
    if (this.isCovered) return;
    if (this.undos.length > 0) await this.query(PROBE).catch(() => undefined);
    if (this.isProbed) await this.database.start(this.query);
    else
      this.sink.giveUp(
        'prismaChanges cannot see the queries of its client. Give it the client itself, of Prisma 6 or 7.',
      );
  }

  async stop(): Promise<void> {
    await this.database.stop();
    for (const undo of this.undos.splice(0)) undo();
  }

  aliasesOf(name: string): string[] {
    return this.database.schema.aliasesOf(name);
  }

  private readonly query = async (sql: string): Promise<unknown> =>
    this.client.$queryRawUnsafe(sql);
}
