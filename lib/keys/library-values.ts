/*
 * Values of well-known libraries whose properties are not their meaning: they fill caches as they are
 * read, or hold functions and cycles. Each is known by its shape, since no library is imported.
 * Luxon's and Day.js's keep the fields of a fresh value, because stored keys are made of those.
 */

type KeyFields = Record<string | symbol, unknown>;

/** What identifies an instance, in place of its properties, or `undefined` if no library claims it. */
export function libraryFields(instance: object): KeyFields | undefined {
  const value = instance as KeyFields;
  return luxon(value) ?? moment(value) ?? dayjs(value) ?? query(value) ?? printable(value);
}

function luxon(value: KeyFields): KeyFields | undefined {
  if (value.isLuxonDateTime === true) return reset(value, { weekData: null, localWeekData: null });
  if (value.isLuxonDuration === true || value.isLuxonInterval === true) return { ...value };
  if (!('fastNumbersCached' in value && 'weekdaysCache' in value)) return undefined;
  return reset(value, {
    weekdaysCache: { format: {}, standalone: {} },
    monthsCache: { format: {}, standalone: {} },
    meridiemCache: null,
    eraCache: {},
    fastNumbersCached: null,
    // Asking for the default is the same as not asking.
    specifiedLocale: value.specifiedLocale === 'en-US' ? null : value.specifiedLocale,
  });
}

function moment(value: KeyFields): KeyFields | undefined {
  if (value._isAMomentObject === true) {
    return {
      time: call(value, 'valueOf'),
      offset: call(value, 'utcOffset'),
      zone: (value._z as KeyFields | null | undefined)?.name ?? (value._isUTC ? 'fixed' : 'local'),
      locale: call(value, 'locale'),
    };
  }
  if (!('_milliseconds' in value && '_locale' in value && 'humanize' in value)) return undefined;
  const { _months: months, _days: days, _milliseconds: milliseconds, _isValid: valid } = value;
  return { months, days, milliseconds, valid, locale: call(value, 'locale') };
}

function dayjs(value: KeyFields): KeyFields | undefined {
  if (!('$L' in value && '$d' in value && 'utcOffset' in value)) return undefined;
  const { $u: utc, $offset: offset, ...fields } = value;
  const zone = (value.$x as KeyFields | undefined)?.$timezone;
  // Clones share `$x`, and each may write to it.
  if (!offset && zone === undefined && (utc || offset === undefined))
    return { ...reset(fields, { $x: {} }), ...(utc ? { $u: true } : {}) };
  return { time: call(value, 'valueOf'), offset: call(value, 'utcOffset'), zone, locale: value.$L };
}

const FIND_OPERATOR = Symbol.for('FindOperator');
const DRIZZLE_KIND = Symbol.for('drizzle:entityKind');
/** Stands for the column in the SQL of TypeORM's `Raw`. */
const COLUMN = '\0';

function query(value: KeyFields): KeyFields | undefined {
  // The source of a function leaves out what it has captured, but the SQL that it gives does not.
  if (value['@instanceof'] === FIND_OPERATOR) {
    const sql = typeof value._getSql === 'function' ? call(value, '_getSql', COLUMN) : undefined;
    return { ...value, _getSql: sql };
  }
  // MikroORM's `toJSON` gives a serial number, and leaves the parameters out.
  if ('sql' in value && 'params' in value && value.constructor?.name === 'RawQueryFragment')
    return { sql: value.sql, params: value.params };
  if (value._bsontype === 'Binary' && value.buffer instanceof Uint8Array)
    return { ...value, buffer: value.buffer.subarray(0, value.position as number) };
  const kind = (value.constructor as unknown as KeyFields | undefined)?.[DRIZZLE_KIND];
  return kind === undefined ? undefined : drizzle(value, kind);
}

function drizzle(value: KeyFields, kind: unknown): KeyFields | undefined {
  const own = (name: string): unknown => value[Symbol.for(`drizzle:${name}`)];
  if (own('Columns') !== undefined) {
    const columns = Object.keys(own('Columns') as object);
    return { schema: own('Schema'), table: own('OriginalName'), as: own('Name'), columns };
  }
  if ('columnType' in value) return { table: value.table, name: value.name };
  if (kind === 'Param') return { value: value.value, encoder: mapper(value.encoder) };
  if (kind === 'SQL') {
    const { queryChunks: chunks, shouldInlineParams: inline } = value;
    return { chunks, inline, decoder: mapper(value.decoder) };
  }
  return typeof value.toSQL === 'function' ? (call(value, 'toSQL') as KeyFields) : undefined;
}

const IDENTITY = /^\(?(\w+)\)?\s*=>\s*\1$/;

/** A column, or Drizzle's own conversions by name. A user's function stays, and so is refused. */
function mapper(given: unknown): unknown {
  if ('columnType' in (given as object)) return given;
  return Object.values(given as object).map((convert: unknown) => {
    if (convert === Number || convert === String) return (convert as () => unknown).name;
    return IDENTITY.test(String(convert)) ? null : convert;
  });
}

/** These hide their state and have no `toJSON`, but print all of it. The last is Prisma's `DbNull` and its kin. */
function printable(value: KeyFields): KeyFields | undefined {
  const tag = value[Symbol.toStringTag];
  const prints = tag === 'URLSearchParams' || tag === 'Intl.Locale' || '_getNamespace' in value;
  return prints ? { text: call(value, 'toString') } : undefined;
}

function reset(value: KeyFields, fresh: KeyFields): KeyFields {
  const fields = { ...value };
  for (const name in fresh) if (name in fields) fields[name] = fresh[name];
  return fields;
}

function call(value: KeyFields, method: string, ...args: unknown[]): unknown {
  return (value[method] as (...args: unknown[]) => unknown).apply(value, args);
}

const RAW_NAME = /^(\[raw\]: .*) \(#\d+\)$/s;

/** MikroORM's `{ [raw('lower(name)')]: … }` makes a name of the SQL and a serial number. This drops the number. */
export function withoutSerial(name: string): string {
  return name.startsWith('[raw]') ? name.replace(RAW_NAME, '$1') : name;
}

/** The name of a symbol that is the same in every process, as an operator or a brand is. */
export function symbolName(symbol: symbol): string | undefined {
  const { description } = symbol;
  return description === 'mongoose#trustedSymbol' ? description : Symbol.keyFor(symbol);
}
