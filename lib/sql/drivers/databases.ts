/*
 * The databases that a driver reaches, each with a catalog of its own. One is kept for as long as it is in use, and of the
 * others only the most recent. Their tables share names, as those of a primary and its replicas must.
 */
import type { ChangeSink } from '../../tracking/change-source.js';
import { Database, type Effect, effectOfSteps } from '../database.js';
import type { Dialect, DialectName } from '../dialects/dialect.js';

const MAX_UNUSED = 256;

export interface DatabaseAddress {
  /** A statement may write the tables of any database on the same server. */
  readonly server: string;
  /** Empty for a connection that has chosen no database. */
  readonly name: string;
  /** The user and the settings, which decide what the catalog shows and what bare names stand for. */
  readonly login: string;
}

interface KnownDatabase {
  readonly address: DatabaseAddress;
  readonly database: Database;
  users: number;
}

export class Databases {
  private readonly known = new Map<string, KnownDatabase>();
  /** The oldest comes first. */
  private readonly unused = new Set<string>();

  constructor(
    private readonly dialect: DialectName | Dialect,
    private readonly sink: ChangeSink,
  ) {}

  /** Gives the database, and the function to call once when it is no longer in use. */
  use(address: DatabaseAddress): [Database, leave: () => void] {
    const { known, unused, dialect, sink } = this;
    const key = JSON.stringify([address.server, address.name, address.login]);
    const entry = known.get(key) ?? {
      address,
      database: new Database({ dialect }, sink),
      users: 0,
    };
    known.set(key, entry);
    unused.delete(key);
    entry.users++;
    const leave = (): void => {
      if (--entry.users > 0 || unused.add(key).size <= MAX_UNUSED) return;
      const [oldest] = unused;
      known.get(oldest)?.database.catalog.stop();
      known.delete(oldest);
      unused.delete(oldest);
    };
    return [entry.database, leave];
  }

  /** A write to unknown tables also voids those that only the other catalogs of its server have. */
  widened(effect: Effect, { server }: DatabaseAddress): Effect {
    if (this.known.size < 2 || !effect.steps.some(({ writesAll }) => writesAll)) return effect;
    const all = [...this.known.values()].flatMap(({ address, database }) =>
      address.server === server ? database.schema.everything : [],
    );
    return effectOfSteps(
      effect.steps.map((step) =>
        step.writesAll ? { ...step, writes: [...new Set([...step.writes, ...all])] } : step,
      ),
    );
  }

  /** DDL through one login changes the catalog of every other. */
  schemaChanged({ server, name }: DatabaseAddress): void {
    for (const { address, database } of this.known.values())
      if (name === '' ? address.server === server : address.name === name)
        database.catalog.state = 'outdated';
  }

  /** Until a catalog has been read, a name is taken to mean all that it might. */
  aliasesOf(name: string): string[] {
    const read = [...this.known.values()].filter(({ database }) => database.catalog.revision > 0);
    if (read.length > 0) return read.flatMap(({ database }) => database.schema.aliasesOf(name));
    const unquoted = name.replace(/["`]/g, '');
    return [unquoted, unquoted.slice(unquoted.indexOf('.') + 1)].flatMap((each) => [
      each,
      each.toLowerCase(),
    ]);
  }

  async stop(): Promise<void> {
    await Promise.all(Array.from(this.known.values(), ({ database }) => database.stop()));
  }
}
