import { ANY_NAME, type Dependency, isAboutNames, nameOf } from '../format/dependency.js';

/** How many names, and how many caches, are remembered for each method. */
const MAX_SEEN = 50;

/** What one method has been seen to depend on, for reports, and how long its entries live. */
export class MethodProfile {
  readonly names = new Set<string>();
  readonly caches = new Set<string>();
  /** All the tables that its statements have read, which are no more than the database has. One that was last read whole has the reason. */
  readonly tables = new Map<string, string | undefined>();
  /** Whether some names or caches were left out. */
  more = false;
  /** The life of its last entry on a store, in milliseconds. */
  life?: number;

  add(dependencies: readonly Dependency[]): void {
    for (const dependency of dependencies) {
      const name = nameOf(dependency);
      if (name !== undefined) this.addTo(this.names, name);
      else if (!isAboutNames(dependency)) this.addTo(this.caches, dependency.cache);
      else if (dependency.logKey === ANY_NAME) this.more = true;
    }
  }

  private addTo(seen: Set<string>, text: string): void {
    if (seen.size < MAX_SEEN) seen.add(text);
    else this.more ||= !seen.has(text);
  }
}
