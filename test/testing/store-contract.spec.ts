import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { CacheStore, StoreConnection } from 'nestjs-caching';
import { storeContract } from 'nestjs-caching/testing';
import { mapStore } from './map-store.js';

describe('a store on a Map', () => storeContract(async () => mapStore()));

function testsOf(create: () => CacheStore) {
  const tests = new Map<string, () => Promise<void>>();
  storeContract(create, { it: (name, test) => tests.set(name, test) });
  return tests;
}

function withSwap(swap: (sound: StoreConnection) => StoreConnection['swap']) {
  return testsOf(() => {
    const sound = mapStore().open({ failed: () => undefined });
    return { kind: 'broken', open: () => ({ ...sound, swap: swap(sound) }) };
  });
}

it.each([
  'its connection swaps only if the key holds what is expected',
  'lets a put win over a load that overlaps it, across two apps',
])('a store that ignores the condition fails "%s"', async (name) => {
  const tests = withSwap(
    (sound) => (swaps) => sound.swap(swaps.map((swap) => ({ ...swap, expected: undefined }))),
  );
  await expect(tests.get(name)!()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
});

it('fails a store that checks and writes in two steps', async () => {
  const tests = withSwap((sound) => async ([swap]) => {
    const [found] = await sound.get([swap.key]);
    if (swap.expected === null && found) return [false];
    return sound.swap([{ ...swap, expected: undefined }]);
  });
  const test = tests.get('its connection lets exactly one of concurrent swaps win')!;
  await expect(test()).rejects.toThrow('atomic');
});

it('fails every test if the function gives no store', async () => {
  for (const test of testsOf(() => undefined as any).values()) {
    await expect(test()).rejects.toThrow('must be a store');
  }
});

it.each([false, true])(
  'runs under vitest, with globals: %s',
  async (globals) => {
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [
        'node_modules/vitest/vitest.mjs',
        'run',
        '--config=test/testing/vitest.config.js',
        '--reporter=json',
        ...(globals ? ['--globals'] : []),
      ],
      { timeout: 55_000 },
    );
    const { size } = testsOf(mapStore);
    expect(JSON.parse(stdout)).toMatchObject({
      success: true,
      numPassedTests: size + (globals ? size : 1),
    });
  },
  60_000,
);
