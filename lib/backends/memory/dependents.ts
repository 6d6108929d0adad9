/*
 * The dependencies of the entries in one table, by slot. A write to a name or to an inner entry evicts its dependents at
 * once, or if they are many, dooms them: they are misses from then on, and leave a slice at a time. Rows are too many to
 * index. An entry is checked against the log of facts when it is read, unless that has not moved since the last time.
 */
import {
  type ChangedDependency,
  type Dependency,
  idOf,
  NO_DEPENDENCIES,
} from '../../format/dependency.js';
import type { DependencyLog } from '../backend-context.js';

/** What a dependency costs besides its facts, with its place in the index. */
const DEPENDENCY_BYTES = 300;

interface Dependent {
  readonly list: readonly Dependency[];
  /** The dependencies that have facts. */
  readonly rows: readonly Dependency[];
  /** The position of this process's log at which `rows` were last found unchanged. */
  checkedAt: number;
}

export const bytesOfDependencies = (list: readonly Dependency[] = NO_DEPENDENCIES): number =>
  list.reduce((bytes, { facts }) => bytes + DEPENDENCY_BYTES + (facts?.byteLength ?? 0), 0);

export class Dependents {
  private readonly held = new Map<number, Dependent>();
  /** The slots that depend on each dependency but rows, by its `idOf`. */
  private readonly byId = new Map<string, Set<number>>();
  /** The same, for the dependencies that have been written. */
  private readonly doomed = new Map<string, Set<number>>();
  private withRows = 0;

  constructor(private readonly log: DependencyLog) {}

  /** Whether an entry may be void, though it is still there. */
  get mayHideVoid(): boolean {
    return this.withRows > 0 || this.doomed.size > 0;
  }

  get hasDoomed(): boolean {
    return this.doomed.size > 0;
  }

  of(slot: number): readonly Dependency[] {
    return this.held.get(slot)?.list ?? NO_DEPENDENCIES;
  }

  /** The dependencies must be unchanged as of now. */
  add(slot: number, list: readonly Dependency[]): void {
    const isRows = ({ facts }: Dependency): boolean => facts !== undefined;
    const rows = list.every(isRows)
      ? list
      : list.some(isRows)
        ? list.filter(isRows)
        : NO_DEPENDENCIES;
    this.held.set(slot, { list, rows, checkedAt: this.log.sequence });
    if (rows.length > 0) this.withRows++;
    for (const id of this.idsOf(list))
      this.byId.set(id, (this.byId.get(id) ?? new Set<number>()).add(slot));
  }

  remove(slot: number): void {
    const held = this.held.size === 0 ? undefined : this.held.get(slot);
    if (held === undefined) return;
    this.held.delete(slot);
    if (held.rows.length > 0) this.withRows--;
    for (const id of this.idsOf(held.list)) {
      for (const index of [this.byId, this.doomed]) {
        const slots = index.get(id);
        if (slots?.delete(slot) && slots.size === 0) index.delete(id);
      }
    }
  }

  doom(id: string): void {
    const slots = this.byId.get(id);
    if (slots === undefined) return;
    this.byId.delete(id);
    const earlier = this.doomed.get(id);
    if (earlier === undefined) this.doomed.set(id, slots);
    else for (const slot of slots) earlier.add(slot);
  }

  /** Gives the doomed slots, each with its cause. The caller removes each before it takes the next. */
  *takeDoomed(): Generator<[slot: number, cause: Dependency]> {
    for (const slots of this.doomed.values())
      for (const slot of slots) yield [slot, this.doomOf(slot) as Dependency];
  }

  /** The dependency that has voided an entry, if one has. */
  voiderOf(slot: number): ChangedDependency | undefined {
    const held = this.held.get(slot);
    if (held === undefined) return undefined;
    const doom = this.doomed.size > 0 ? this.doomOf(slot) : undefined;
    if (doom !== undefined) return doom;
    const { log } = this;
    if (held.checkedAt === log.sequence) return undefined;
    const changed = log.changedSince(held.rows, held.checkedAt);
    if (changed === undefined) held.checkedAt = log.sequence;
    return changed;
  }

  private doomOf(slot: number): Dependency | undefined {
    return this.of(slot).find((each) => this.doomed.get(idOf(each))?.has(slot));
  }

  private idsOf(list: readonly Dependency[]): string[] {
    return list.filter(({ facts }) => facts === undefined).map(idOf);
  }
}
