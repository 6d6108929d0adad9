import type { Description, TableInfo, TableRef } from '../../sql/description.js';
import type { DialectName } from '../../sql/dialects/dialect.js';

/** What is used of TypeORM's `EntityMetadata`. */
interface Metadata {
  readonly tableName: string;
  readonly schema?: string;
  readonly database?: string;
  readonly tableType: string;
  readonly expression?: string | ((dataSource: unknown) => { getQuery(): string });
  readonly foreignKeys: readonly {
    readonly referencedEntityMetadata: Metadata;
    readonly columnNames: string[];
    readonly referencedColumnNames: string[];
    readonly onDelete?: string;
    readonly onUpdate?: string;
  }[];
}

export interface Entities {
  readonly options: { readonly type: string };
  readonly driver: { readonly database?: unknown };
  readonly entityMetadatas: readonly Metadata[];
}

export function dialectOf({ options: { type } }: Entities): DialectName {
  if (/postgres|cockroach/.test(type)) return 'postgres';
  if (/mysql|mariadb/.test(type)) return 'mysql';
  if (/sqlite|sqljs|expo|capacitor|cordova|native/.test(type)) return 'sqlite';
  return type === 'mssql' ? type : 'standard';
}

/** MySQL has no schemas but its databases. For any other dialect, the default is the dialect's. */
export function defaultSchemaOf(dataSource: Entities): string | undefined {
  const { database } = dataSource.driver;
  return dialectOf(dataSource) === 'mysql' && typeof database === 'string' ? database : undefined;
}

/** Join tables and closure tables have metadata of their own. */
export function describeEntities(dataSource: Entities): Description {
  const dialect = dialectOf(dataSource);
  const refOf = ({ tableName: name, schema, database }: Metadata): TableRef => ({
    name,
    schema:
      (dialect === 'mysql' ? database : dialect === 'sqlite' ? undefined : schema) || undefined,
  });
  const sourcesOf = ({ tableType, expression }: Metadata): TableInfo['sources'] => {
    if (tableType !== 'view') return undefined;
    try {
      return typeof expression === 'function'
        ? expression(dataSource).getQuery()
        : (expression ?? null);
    } catch {
      return null;
    }
  };
  const entities = dataSource.entityMetadatas;
  return {
    tables: entities.map((entity) => ({ ...refOf(entity), sources: sourcesOf(entity) })),
    keys: entities.flatMap((entity) =>
      entity.foreignKeys.map((key) => ({
        from: refOf(entity),
        columns: key.columnNames,
        to: refOf(key.referencedEntityMetadata),
        referenced: key.referencedColumnNames,
        onDelete: key.onDelete,
        onUpdate: key.onUpdate,
      })),
    ),
  };
}
