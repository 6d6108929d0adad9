import { AssertionError } from 'node:assert';
import { CacheManager } from '../../cache/cache-manager.js';
import { implementing } from '../../options/readers.js';
import { CachingError } from '../../util/errors.js';
import { type Builder, override } from './builder.js';

/** What is used of a Nest app or a testing module. */
interface App {
  get(token: unknown): unknown;
}

/** Sets `verify` to 1 for every cache of a testing module. Their `ignore` lists stay. */
export function useVerifiedCaches<B extends Builder>(builder: B): B {
  return override(builder, { verifiesAll: true }, 'useVerifiedCaches');
}

/** Waits for the checks of `verify`, and rejects if any has found a stale entry since the last call. Call it before the app closes. */
export async function assertFreshCaches(app: App): Promise<void> {
  const checked = implementing<App>(['get'], 'a Nest app or a testing module')(
    app,
    "assertFreshCaches's argument",
  );
  const { background, log, cores } = (checked.get(CacheManager) as CacheManager).registry;
  if (background.stopped || ![...cores.values()].some(({ verifier }) => verifier)) {
    const advice = background.stopped
      ? 'Call it before the app closes.'
      : 'Pass the testing module through useVerifiedCaches().';
    throw new CachingError(
      'INVALID_OPTION',
      `assertFreshCaches has no checks to wait for. ${advice}`,
    );
  }
  await background.checks.done();
  const message = [...log.findings.values()].join('\n');
  log.findings.clear();
  if (message !== '') throw new AssertionError({ message });
}
