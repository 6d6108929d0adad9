// Whatever lies under a journal's key, a write must go through, and be seen by the next reader.
import { strict as assert } from 'node:assert';
import { exchangeBySwap } from '../../../dist/esm/backends/remote/swapped-write-log.js';
import { mutateBytes, noise } from '../mutations.js';

const HEAD = Buffer.concat([Buffer.from('NC\x01'), Buffer.alloc(13)]);
const ID = Buffer.alloc(8, 7);
const SUBJECT = 5;

function field(number, length) {
  const bytes = Buffer.alloc(length);
  bytes.writeUIntBE(number, 0, length);
  return bytes;
}

function journal(random) {
  const length = random.pick([0, 3, 512]);
  const count = random.oneIn(8) ? random.pick([0, 2 ** 32, 2 ** 48 - 1]) : 1_000;
  const stamps = Array.from({ length }, (_, at) => [field(100 + at, 4), field(length - at, 4)]);
  return Buffer.concat([HEAD, ID, field(count, 6), field(random.below(3), 6), ...stamps.flat()]);
}

export const journals = {
  codes: [],
  make: (random) =>
    random.either(
      () => journal(random),
      () => mutateBytes(random, journal(random)),
      () => Buffer.concat([HEAD, noise(random, 60)]),
    ),
  async run(bytes) {
    const link = { get: async () => bytes, swap: async ({ value }) => (bytes = value) };
    const exchange = async (read, write) => (await exchangeBySwap(link, 'k', [{ read, write }]))[0];
    const others = [6, 100, 101, 102, 611];
    const before = await exchange(others, [SUBJECT]);
    const after = await exchange([SUBJECT, ...others], []);

    // A write at the highest count ends the journal, and a lost journal is safe.
    if (before.count === 2 ** 47) return 'refused';
    assert.equal(after.journal, before.journal);
    assert.equal(after.count, before.count + 1);
    assert.equal(after.stamps[0], after.count);
    // A stamp may rise when it is forgotten, but must never fall, nor lie ahead of the count.
    before.stamps.forEach((stamp, at) => {
      assert.ok(stamp <= after.stamps[at + 1] && after.stamps[at + 1] <= before.count);
    });
    if (before.count === 0) return 'refused';
  },
};
