import { ANY_NAME, isAboutNames, nameOf } from '../../backends/dependency.js';
import type { Dependency } from '../../format/record.js';

/** For each method, of names and of caches. */
const MAX_SEEN = 50;

/** What one method has been seen to depend on. */
export class Sightings {
  readonly names = new Set<string>();
  readonly caches = new Set<string>();
  /** Whether some were left out. */
  more = false;
  /** Of its last entry on a store, in milliseconds. */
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
