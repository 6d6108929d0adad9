import { ANY_NAME, isAboutNames, nameOf } from '../../backends/dependency.js';
import type { Dependency } from '../../format/record.js';

/** Whether a dependency is on one of these names. */
export function isOnAny(
  dependency: Dependency,
  names: { has(name: string): boolean; size: number },
): boolean {
  const name = nameOf(dependency);
  return name === undefined ? dependency.logKey === ANY_NAME && names.size > 0 : names.has(name);
}

/** Names that several may hold at once. */
export class HeldNames {
  private readonly counts = new Map<string, number>();
  private all = 0;

  /** Gives the function that lets them go. */
  hold(names: readonly string[] | 'all'): () => void {
    const { counts } = this;
    if (names === 'all') {
      this.all++;
      return () => void this.all--;
    }
    for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
    return () => {
      for (const name of names) {
        const rest = (counts.get(name) as number) - 1;
        if (rest > 0) counts.set(name, rest);
        else counts.delete(name);
      }
    };
  }

  touch(list: readonly Dependency[]): boolean {
    if (this.all > 0) return list.some(isAboutNames);
    return this.counts.size > 0 && list.some((each) => isOnAny(each, this.counts));
  }
}
