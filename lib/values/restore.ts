/*
 * The hit path. A snapshot is one of:
 * - a primitive;
 * - a plain object or array whose members are snapshots, so plain data costs no wrapper;
 * - a Builder, for everything else.
 * Whatever needs thought was decided when the snapshot was made: no object occurs twice in it, and
 * it is shallow enough for recursion. Values that are not like that lie flat inside one Builder.
 */

export abstract class CopyBuilder {
  abstract build(): unknown;
}

type RestoredFields = Record<string, unknown>;

/** Makes a fresh copy, for one caller, from what `Copier.snapshot` returned. */
export function restore(snapshot: unknown): unknown {
  return typeof snapshot === 'object' && snapshot !== null ? restoreObject(snapshot) : snapshot;
}

function restoreObject(snapshot: object): unknown {
  if (Array.isArray(snapshot)) return restoreList(snapshot);
  if (snapshot instanceof CopyBuilder) return snapshot.build();

  const copy: RestoredFields = { ...snapshot };
  for (const key in snapshot) {
    const member = (snapshot as RestoredFields)[key];
    if (typeof member !== 'object' || member === null) continue;
    // V8 drops this spelling of the check inside for-in, but not Object.hasOwn.
    if (Object.prototype.hasOwnProperty.call(snapshot, key)) copy[key] = restoreObject(member);
  }
  return copy;
}

export function restoreList(snapshots: unknown[]): unknown[] {
  const copy = snapshots.slice();
  for (let i = 0; i < copy.length; i++) {
    const member = copy[i];
    if (typeof member === 'object' && member !== null) copy[i] = restoreObject(member);
  }
  return copy;
}
