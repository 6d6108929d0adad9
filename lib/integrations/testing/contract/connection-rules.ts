import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { randomBytes, randomUUID } from 'node:crypto';
import type { CacheStore, StoreConnection, Swap } from '../../../stores/cache-store.js';
import { readStoreOptions } from '../../../stores/store-options.js';

interface ConnectionUnderTest {
  readonly one: StoreConnection;
  /** As another app has it, or `one` again if apps share nothing. */
  readonly two: StoreConnection;
  readonly newKey: () => string;
}

type ConnectionRule = (subject: ConnectionUnderTest) => Promise<void>;

const TTL = 60_000;

/** Like the library's own values, no two share their first 16 bytes. */
function newValue(rest: Buffer = randomBytes(8)): Buffer {
  return Buffer.concat([randomBytes(16), rest]);
}

async function swap(
  connection: StoreConnection,
  key: string,
  expected: Swap['expected'],
  value: Swap['value'],
  ttl = TTL,
): Promise<boolean> {
  return (await connection.swap([{ key, expected, value, ttl }]))[0];
}

async function holds(connection: StoreConnection, key: string, value?: Buffer): Promise<void> {
  const [found] = await connection.get([key]);
  if (value === undefined)
    strictEqual(found, undefined, 'a key that holds nothing gives undefined');
  else ok(Buffer.isBuffer(found) && found.equals(value), 'get gives a Buffer of the last write');
}

/** What `StoreConnection` promises, with no cache in between. */
export const CONNECTION_RULES: Record<string, ConnectionRule> = {
  async 'writes and deletes with no condition'({ one, two, newKey }) {
    const key = newKey();
    await holds(one, key);
    for (const value of [newValue(), newValue(), null, null]) {
      strictEqual(await swap(one, key, undefined, value), true);
      await holds(two, key, value ?? undefined);
    }
  },

  async 'swaps only if the key holds what is expected'({ one, two, newKey }) {
    const [key, first, second] = [newKey(), newValue(), newValue()];
    strictEqual(await swap(one, key, first, second), false, 'expected bytes, but held nothing');
    await holds(two, key);
    strictEqual(await swap(one, key, null, first), true);
    strictEqual(await swap(two, key, null, second), false, 'expected nothing, but held bytes');
    strictEqual(await swap(two, key, second, second), false, 'expected other bytes');
    strictEqual(await swap(two, key, second, null), false, 'a deletion expected other bytes');
    await holds(one, key, first);
    strictEqual(await swap(two, key, first, second), true);
    await holds(one, key, second);
    strictEqual(await swap(one, key, second, null), true);
    await holds(two, key);
  },

  async 'lets exactly one of concurrent swaps win'({ one, two, newKey }) {
    const key = newKey();
    let expected: Buffer | null = null;
    for (let round = 0; round < 3; round++) {
      const values = Array.from({ length: 10 }, () => newValue());
      const won: boolean[] = await Promise.all(
        values.map((value, index) => swap(index % 2 ? one : two, key, expected, value)),
      );
      strictEqual(won.filter(Boolean).length, 1, 'the check and the write must be one atomic step');
      expected = values[won.indexOf(true)];
      await holds(one, key, expected);
    }
  },

  async 'answers a batch in order, each swap on its own'({ one, two, newKey }) {
    const swaps = [null, newValue(), undefined, newValue()].map((expected) => ({
      key: newKey(),
      expected,
      value: newValue(),
      ttl: TTL,
    }));
    deepStrictEqual([...(await one.swap(swaps))], [true, false, true, false]);
    const found = await two.get(swaps.map(({ key }) => key));
    deepStrictEqual(
      Array.from(found, (bytes) => bytes?.toString('hex')),
      swaps.map(({ expected, value }) => (expected ? undefined : value.toString('hex'))),
    );
  },

  async 'keeps binary values, small and large'({ one, two, newKey }) {
    const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    for (const rest of [everyByte, Buffer.from('\r\nEND\r\n\0'), randomBytes(100_000)]) {
      const [key, value] = [newKey(), newValue(rest)];
      await swap(one, key, null, value);
      await holds(two, key, value);
      strictEqual(await swap(two, key, value, null), true);
    }
  },

  async 'takes 200 visible characters as a key, and minds their case'({ one, two, newKey }) {
    const visible = String.fromCharCode(...Array.from({ length: 94 }, (_, index) => 33 + index));
    const stem = (newKey() + visible).padEnd(199, 'x').slice(0, 199);
    const value = newValue();
    await swap(one, `${stem}a`, null, value);
    await holds(two, `${stem}a`, value);
    await holds(two, `${stem}A`);
  },

  async 'takes a long or an infinite ttl'({ one, two, newKey }) {
    for (const ttl of [365 * 86_400_000, Infinity]) {
      const [key, value] = [newKey(), newValue()];
      await swap(one, key, null, value, ttl);
      await holds(two, key, value);
      await swap(one, key, undefined, null);
    }
  },

  async 'scans by prefix, if it can scan'({ one, two, newKey }) {
    if (two.scan === undefined) return;
    const stem = newKey();
    const inside = [`${stem}*:1`, `${stem}*:2`];
    for (const key of [...inside, `${stem}x:1`]) await swap(one, key, null, newValue());
    const found = new Set<string>();
    for await (const page of two.scan(`${stem}*:`)) for (const key of page) found.add(key);
    deepStrictEqual([...found].sort(), inside);
  },
};

export async function withConnections(
  store: CacheStore,
  acrossApps: boolean,
  rule: ConnectionRule,
): Promise<void> {
  const { prefix } = readStoreOptions(store.options, `The ${store.kind} store's options`);
  const open = store.shards?.openers[0] ?? store.open.bind(store);
  const failures: unknown[] = [];
  const events = { failed: (error: unknown) => void failures.push(error) };
  const connections = acrossApps ? [open(events), open(events)] : [open(events)];
  try {
    for (const connection of connections) await connection.connect?.();
    const [one, two = one] = connections;
    await rule({ one, two, newKey: () => `${prefix}:${randomUUID()}` });
    deepStrictEqual(failures, []);
  } finally {
    for (const connection of connections) await connection.close?.();
  }
}
