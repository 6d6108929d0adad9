/*
 * A tracked load that looks for an entry and finds none depends on that absence: a put would change its
 * answer. Where no load of the key follows, an empty one is made, which leaves what an outer entry can
 * depend on (load-result.ts).
 */
import type { Entry } from '../backends/entry.js';
import type { ReadSet } from '../tracking/read-set.js';
import { type Steps, wait } from '../util/steps.js';
import { SingleFlight } from './single-flight.js';
import type { Miss } from './target.js';

const OWNER = 'absence';

export function* noteAbsence(
  outer: ReadSet,
  miss: Miss,
  accept: (entry: Entry) => boolean,
): Steps<void> {
  const { cache, owner } = miss.target;
  if (!cache.settings.enabled) return cache.tracking.noteDisabledCall(outer, owner);
  const flight = new SingleFlight([miss], {
    label: OWNER,
    owner: OWNER,
    args: undefined,
    isBulk: false,
    isReload: false,
    ifBusy: 'load',
    outer,
    accept,
    hasKeyChanged: () => false,
  });
  const turn = yield* wait(flight.run(() => undefined));
  if (turn.kind === 'lead') yield* wait(turn.load.finishEmpty(true));
  // An entry has come since the lookup.
  else outer.markUncacheable();
}
