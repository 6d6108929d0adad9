/* Seeded schemas, queries and writes. Their domains are tiny, so that they collide. Every query orders totally. */
import type { Dialect } from '../tables/databases.js';

export type Sql = [text: string, parameters: unknown[]];

interface Table {
  name: string;
  /** The columns of its primary key. */
  primary: string[];
  isSerial: boolean;
  hasGenerated: boolean;
  hasClock: boolean;
  uniqueKind: 'int' | 'text' | 'uuid';
}

const TEXTS = ['a', 'a', 'A', 'a ', 'b', 'b', 'B', 'é', 'e', '1', '01'];
const ACTIONS = ['CASCADE', 'CASCADE', 'SET NULL', 'SET NULL', 'RESTRICT'];
const NUMBERS = ['id', 'id', 'p', 'p', 'n', 'g'];

export class Generator {
  private readonly tables: Table[] = [];
  /** What a query may name: the tables, and views of them. */
  private readonly readable: Table[] = [];
  private values: unknown[] = [];
  private aliases = 0;

  constructor(
    private seed: number,
    private readonly dialect: Dialect,
  ) {
    this.seed = (seed * 1_000_003) % 2_147_483_647;
  }

  below(bound: number) {
    return (this.seed = (this.seed * 48_271) % 2_147_483_647) % bound;
  }

  schema(): string[] {
    return ['t0', 't1', 't2'].flatMap((name) => this.table(name));
  }

  read(): Sql {
    this.aliases = 0;
    return this.bound(
      this.pick([
        () => this.rows(),
        () => this.rows(),
        () => this.rows(),
        () => this.rows(),
        () => this.simple(),
        () => this.simple(),
        () => this.summary(),
        () => this.nested(),
      ])(),
    );
  }

  write(): Sql {
    const table = this.pick(this.tables);
    const kind = this.below(10);
    if (kind < 4) return this.bound(this.insert(table));
    const where = this.below(15) === 0 ? '' : ` WHERE ${this.condition(table, table.name, false)}`;
    if (kind < 9) return this.bound(`UPDATE ${table.name} SET ${this.assignments(table)}${where}`);
    return this.bound(`DELETE FROM ${table.name}${where}`);
  }

  private pick<T>(list: readonly T[]): T {
    return list[this.below(list.length)];
  }

  private maybe(oneIn: number, text: () => string) {
    return this.below(oneIn) === 0 ? text() : '';
  }

  private table(name: string): string[] {
    const { dialect, tables } = this;
    const table: Table = {
      name,
      primary: this.below(7) === 0 ? ['id', 'n'] : ['id'],
      isSerial: false,
      hasGenerated: this.below(3) === 0,
      hasClock: dialect === 'mysql' && this.below(3) === 0,
      uniqueKind: this.pick(['int', 'text', dialect === 'postgres' ? 'uuid' : 'text'] as const),
    };
    const hasId = table.primary.length === 1;
    table.isSerial = hasId && this.below(2) === 0;
    tables.push(table);
    const text = () =>
      this.pick(
        {
          postgres: ['text', 'varchar(4)', 'char(3)', 'citext'],
          mysql: ['varchar(4)', 'char(3)', 'varchar(4) COLLATE utf8mb4_bin'],
          sqlite: ['text', 'text COLLATE NOCASE', 'text COLLATE RTRIM'],
        }[dialect],
      );
    const serial = { postgres: 'serial', mysql: 'int AUTO_INCREMENT', sqlite: 'integer' }[dialect];
    const parent = this.pick(tables);
    const parts = [
      `id ${table.isSerial ? serial : 'int'} NOT NULL`,
      `u ${table.uniqueKind === 'text' ? text() : table.uniqueKind} UNIQUE`,
      `p int${this.maybe(4, () => ' DEFAULT 1')}`,
      `k ${text()}`,
      `n int${hasId ? '' : ' NOT NULL'} DEFAULT 2`,
      table.hasGenerated ? 'g int GENERATED ALWAYS AS (n + 1) STORED' : 'g int',
      ...(table.hasClock ? ['at timestamp(6) NULL ON UPDATE CURRENT_TIMESTAMP(6)'] : []),
      `PRIMARY KEY (${table.primary.join()})`,
    ];
    if (parent.primary.length === 1 && this.below(4) > 0)
      parts.push(
        `FOREIGN KEY (p) REFERENCES ${parent.name} (id) ON DELETE ${this.pick(ACTIONS)} ON UPDATE ${this.pick(ACTIONS)}`,
      );
    const ddl = [`CREATE TABLE ${name} (${parts.join(', ')})`];
    for (const column of ['p', 'k', 'g'])
      if (this.below(4) > 0) ddl.push(`CREATE INDEX ${name}_${column} ON ${name} (${column})`);
    if (dialect !== 'mysql' && this.below(6) === 0)
      ddl.push(`CREATE UNIQUE INDEX ${name}_some ON ${name} (k) WHERE n = 1`);
    this.readable.push(table, table, table, table);
    return [...ddl, ...this.oddity(table)];
  }

  /** What makes a row belong to several names, or a write change more than it says. */
  private oddity(table: Table): string[] {
    const { name } = table;
    const other = this.pick(this.tables).name;
    const kind = this.below(16);
    if (kind < 2) {
      this.readable.push({ ...table, name: `${name}_view` });
      return [`CREATE VIEW ${name}_view AS SELECT * FROM ${name} WHERE id <> 2`];
    }
    const effect = `UPDATE ${other} SET k = NEW.k WHERE id = NEW.id + 1`;
    if (kind === 2)
      return {
        postgres: [
          `CREATE FUNCTION ${name}_f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${effect}; NEW.k := 'b'; RETURN NEW; END $$`,
          `CREATE TRIGGER copy BEFORE INSERT ON ${name} FOR EACH ROW EXECUTE FUNCTION ${name}_f()`,
        ],
        mysql: [
          `CREATE TRIGGER ${name}_copy BEFORE INSERT ON ${name} FOR EACH ROW ${other === name ? "SET NEW.k = 'b'" : effect}`,
        ],
        sqlite: [`CREATE TRIGGER ${name}_copy AFTER INSERT ON ${name} BEGIN ${effect}; END`],
      }[this.dialect];
    if (kind > 4 || this.dialect !== 'postgres') return [];
    if (kind === 3)
      return [
        `CREATE RULE copy AS ON DELETE TO ${name} DO ALSO UPDATE ${other} SET k = 'a' WHERE id = OLD.id + 1`,
      ];
    // The heir's ids are apart from its parent's, which keeps the orders total.
    return [
      `CREATE TABLE ${name}_heir (CHECK (id = 9), PRIMARY KEY (id)) INHERITS (${name})`,
      `INSERT INTO ${name}_heir (id, p, k) VALUES (9, 1, 'a')`,
    ];
  }

  /** Puts the parameters in the order of the text. */
  private bound(marked: string): Sql {
    const parameters: unknown[] = [];
    const text = marked.replace(/§(\d+)/g, (_, index) => {
      parameters.push(this.values[index]);
      return this.dialect === 'postgres' ? `$${parameters.length}` : '?';
    });
    this.values = [];
    return [text, parameters];
  }

  private raw(table: Table, column: string): string | number {
    const kind = column === 'u' ? table.uniqueKind : column === 'k' ? 'text' : 'int';
    const number = 1 + this.below(column === 'id' || column === 'u' ? 6 : 4);
    if (kind === 'text')
      return this.dialect !== 'postgres' && column === 'k' && this.below(30) === 0
        ? 1
        : this.pick(TEXTS);
    if (kind === 'int') return this.below(8) === 0 ? this.pick(['00', '', '+']) + number : number;
    const uuid = `abcdef00-0000-0000-0000-00000000000${number}`;
    return this.pick([uuid, uuid, uuid.toUpperCase(), uuid.replaceAll('-', '')]);
  }

  private value(table: Table, column: string) {
    const value = this.raw(table, column);
    if (this.below(2) === 0) return `§${this.values.push(value) - 1}`;
    return typeof value === 'string' ? `'${value}'` : `${value}${this.maybe(25, () => '.0')}`;
  }

  private stored(table: Table, column: string) {
    return this.below(8) === 0 && !table.primary.includes(column)
      ? 'NULL'
      : this.value(table, column);
  }

  private condition(table: Table, alias: string, mayNest = true, depth = 0): string {
    const column = this.pick(['id', 'id', 'id', 'u', 'u', 'p', 'p', 'p', 'k', 'k', 'n', 'g']);
    const [name, value] = [`${alias}.${column}`, () => this.value(table, column)];
    const again = () => this.condition(table, alias, mayNest, depth + 1);
    const kind = this.below(depth > 1 ? 15 : mayNest ? 23 : 20);
    if (kind < 9) return `${name} = ${value()}`;
    if (kind === 9) return `${value()} = ${name}`;
    if (kind === 10 && this.dialect === 'postgres')
      return `${name} = ANY(§${this.values.push([this.raw(table, column), this.raw(table, column)]) - 1})`;
    if (kind < 12) return `${name} IN (${value()}, ${value()})`;
    if (kind === 12) return `${name} ${this.pick(['<', '>=', '<>'])} ${value()}`;
    if (kind === 13) return `${name} IS ${this.pick(['', 'NOT '])}NULL`;
    if (kind === 14) return `${name} BETWEEN ${value()} AND ${value()}`;
    if (kind < 17) return `${again()} AND ${again()}`;
    if (kind === 17) return `(${again()} OR ${again()})`;
    if (kind === 18) return `${again()} OR ${again()}`;
    if (kind === 19) return `NOT (${again()})`;
    const [inner, as] = this.source();
    const from = `FROM ${inner.name} ${as} WHERE ${this.condition(inner, as, false, 1)}`;
    const not = this.maybe(3, () => 'NOT ');
    return kind === 20
      ? `${this.number(alias)} ${not}IN (SELECT ${this.number(as)} ${from})`
      : `${not}EXISTS (SELECT 1 ${from} AND ${this.number(as)} = ${this.number(alias)})`;
  }

  private number(alias: string) {
    return `${alias}.${this.pick(NUMBERS)}`;
  }

  private source(): [Table, string] {
    return [this.pick(this.readable), `a${this.aliases++}`];
  }

  private from(most = 3) {
    const sources = [this.source()];
    let text = `${sources[0][0].name} ${sources[0][1]}`;
    while (sources.length < most && this.below(2) === 0) {
      const [[table, alias], [otherTable, other]] = [this.source(), this.pick(sources)];
      const rare = this.pick([
        'RIGHT JOIN',
        'CROSS JOIN',
        this.dialect === 'mysql' ? 'JOIN' : 'FULL JOIN',
      ]);
      const join = this.pick([
        'JOIN',
        'JOIN',
        'LEFT JOIN',
        'LEFT JOIN',
        'LEFT JOIN',
        'LEFT JOIN',
        rare,
      ]);
      const link = this.pick([
        `${alias}.id = ${other}.p`,
        `${alias}.id = ${other}.p`,
        `${alias}.p = ${other}.id`,
        `${other}.id = ${alias}.p`,
        `${alias}.k = ${other}.k`,
        `${this.number(alias)} = ${this.number(other)}`,
      ]);
      const more = this.maybe(
        4,
        () =>
          ` AND (${this.below(2) ? this.condition(table, alias, false, 1) : this.condition(otherTable, other, false, 1)})`,
      );
      const name =
        this.below(10) === 0
          ? `(SELECT * FROM ${table.name} d${alias} WHERE ${this.condition(table, `d${alias}`, false, 1)})`
          : table.name;
      let joined = `${name} ${alias}`;
      sources.push([table, alias]);
      if (this.below(8) === 0) {
        const [inner, as] = this.source();
        const kind = this.pick(['JOIN', 'JOIN', 'LEFT JOIN', 'RIGHT JOIN']);
        joined = `(${joined} ${kind} ${inner.name} ${as} ON ${this.number(as)} = ${this.number(alias)})`;
        sources.push([inner, as]);
      }
      text += ` ${join} ${joined}${join === 'CROSS JOIN' ? '' : ` ON ${link}${more}`}`;
    }
    const [table, alias] = this.below(3) > 0 ? sources[0] : this.pick(sources);
    const where = this.below(6) > 0 ? ` WHERE ${this.condition(table, alias)}` : '';
    const order = sources.flatMap(([{ primary }, each]) => primary.map((key) => `${each}.${key}`));
    return { sources, text: `FROM ${text}${where}`, order: order.join(', ') };
  }

  private page() {
    return this.maybe(
      3,
      () => ` LIMIT ${1 + this.below(3)}${this.maybe(2, () => ` OFFSET ${1 + this.below(2)}`)}`,
    );
  }

  private simple() {
    const { sources, text, order } = this.from(1);
    return `SELECT ${this.pick(['*', 'id, n', 'n', `${sources[0][1]}.*`])} ${text} ORDER BY ${order}${this.page()}`;
  }

  private rows() {
    const { sources, text, order } = this.from();
    const items = sources.flatMap(([{ hasClock }, alias]) =>
      this.below(8) === 0
        ? []
        : ['id', 'u', 'p', 'k', 'n', 'g', ...(hasClock ? ['at'] : [])]
            .filter((column) => this.below(column === 'id' || column === 'p' ? 6 : 2) > 0)
            .map((column) => `${alias}.${column} AS ${alias}_${column}`),
    );
    const [, alias] = this.pick(sources);
    const extra = this.below(12);
    if (extra < 2) {
      const [inner, as] = this.source();
      const from = `FROM ${inner.name} ${as} WHERE ${this.number(as)} = ${this.number(alias)}`;
      items.push(
        extra === 0
          ? `(SELECT count(*) ${from}) AS x`
          : `(SELECT ${as}.n ${from} ORDER BY ${as}.id, ${as}.n LIMIT 1) AS x`,
      );
    } else if (extra === 2) items.push(`count(*) OVER (PARTITION BY ${this.number(alias)}) AS x`);
    else if (extra === 3) items.push(`row_number() OVER (ORDER BY ${order}) AS x`);
    else if (extra === 4 || items.length === 0)
      items.push(`coalesce(${this.number(alias)}, 0) + 1 AS x`);
    const first = this.maybe(
      2,
      () =>
        `${extra < 5 && this.below(2) ? 'x' : this.number(this.pick(sources)[1])}${this.pick(['', ' DESC'])}, `,
    );
    return `SELECT ${items.join(', ')} ${text} ORDER BY ${first}${order}${this.page()}`;
  }

  private summary() {
    const { sources, text } = this.from();
    const number = () => this.number(this.pick(sources)[1]);
    const total = this.pick([
      'count(*)',
      `count(DISTINCT ${number()})`,
      `sum(${number()})`,
      `max(${number()})`,
    ]);
    const group = number();
    return this.pick([
      `SELECT ${total} AS x ${text}`,
      `SELECT ${group} AS id, ${total} AS x ${text} GROUP BY ${group}${this.maybe(3, () => ' HAVING count(*) > 1')} ORDER BY 1${this.page()}`,
      `SELECT DISTINCT ${group} AS id ${text} ORDER BY 1${this.page()}`,
    ]);
  }

  private nested() {
    const pairs = (isPaged: boolean) => {
      const { sources, text, order } = this.from(2);
      const page = isPaged ? ` ORDER BY ${order}${this.page()}` : '';
      return `SELECT ${sources[0][1]}.id AS id, ${this.number(this.pick(sources)[1])} AS x ${text}${page}`;
    };
    const [table, alias] = this.source();
    const order = table.primary.map((key) => `${alias}.${key}`).join();
    return this.pick([
      () =>
        `${pairs(false)} ${this.pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT'])} ${pairs(false)} ORDER BY 1, 2${this.page()}`,
      () => `SELECT DISTINCT d.id AS id FROM (${pairs(false)}) d ORDER BY id${this.page()}`,
      () =>
        `SELECT d.* FROM (${pairs(true)}) d${this.maybe(3, () => ' WHERE d.x = 2')} ORDER BY id, x${this.page()}`,
      () => `WITH d AS (${pairs(true)}) SELECT * FROM d ORDER BY id, x`,
      () =>
        `SELECT d.id, d.x, ${alias}.id AS other, ${alias}.k FROM (${pairs(true)}) d LEFT JOIN ${table.name} ${alias} ON ${this.number(alias)} = d.id ORDER BY 1, 2, ${order}`,
      () =>
        this.dialect === 'postgres'
          ? `SELECT ${alias}.id, ${alias}.p, l.x FROM ${table.name} ${alias} LEFT JOIN LATERAL (SELECT json_agg(json_build_array(i.id, i.n) ORDER BY i.id, i.n) AS x
             FROM ${this.correlated(alias)}) l ON true WHERE ${this.condition(table, alias)} ORDER BY ${order}${this.page()}`
          : this.simple(),
    ])();
  }

  /** The rows `i` that match an outer one. Drizzle gives a derived table the alias of its own source. */
  private correlated(outer: string) {
    const rows = `${this.pick(this.tables).name} "i" WHERE ${this.number('i')} = ${this.number(outer)}`;
    return this.below(2) ? rows : `(SELECT * FROM ${rows} ORDER BY i.id, i.n${this.page()}) "i"`;
  }

  private writable(table: Table) {
    return ['u', 'p', 'k', 'n', ...(table.hasGenerated ? [] : ['g'])];
  }

  private assignments(table: Table) {
    const columns = new Set(
      [0, 1].map(() => (this.below(10) === 0 ? 'id' : this.pick(this.writable(table)))),
    );
    const assign = (column: string) =>
      this.below(5) === 0 && NUMBERS.includes(column)
        ? `${column} = ${table.name}.${column} % 4 + 1`
        : `${column} = ${this.stored(table, column)}`;
    return [...columns].slice(this.below(columns.size)).map(assign).join(', ');
  }

  private insert(table: Table) {
    const { dialect } = this;
    const columns = this.writable(table).filter(() => this.below(5) > 0);
    if (!table.isSerial || columns.length === 0 || this.below(8) > 0) columns.unshift('id');
    const cell = (column: string) =>
      column === 'id' && table.isSerial && this.below(20) === 0
        ? this.pick(['NULL', '0', 'DEFAULT'])
        : this.stored(table, column);
    const row = () => columns.map(cell).join(', ');
    const rows =
      this.below(10) === 0
        ? `SELECT ${row()} WHERE 1 = 1`
        : `VALUES (${row()})${this.maybe(5, () => `, (${row()})`)}`;
    const into = `INTO ${table.name} (${columns.join(', ')}) ${rows}`;
    const kind = this.below(12);
    if (kind === 0 && dialect !== 'postgres')
      return `${dialect === 'sqlite' ? this.pick(['REPLACE', 'INSERT OR REPLACE']) : 'REPLACE'} ${into}`;
    if (kind === 1)
      return dialect === 'mysql'
        ? `INSERT IGNORE ${into}`
        : `INSERT ${into} ON CONFLICT DO NOTHING`;
    if (kind > 4)
      return `INSERT ${into}${this.maybe(dialect === 'mysql' ? 1e9 : 3, () => ` RETURNING ${this.pick(['id', '*'])}`)}`;
    const column = this.pick(columns);
    const set = this.below(2)
      ? this.assignments(table)
      : `${column} = ${dialect === 'mysql' ? `VALUES(${column})` : `excluded.${column}`}`;
    return dialect === 'mysql'
      ? `INSERT ${into} ON DUPLICATE KEY UPDATE ${set}`
      : `INSERT ${into} ON CONFLICT (${this.pick([table.primary.join(), 'u'])}) DO UPDATE SET ${set}`;
  }
}
