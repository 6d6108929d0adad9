import { strict as assert } from 'node:assert';
import { argsKey } from '../../../dist/esm/keys/args-key.js';
import { toKey, toTags, twinOf } from '../../../dist/esm/keys/key.js';
import { anyValue } from '../values.js';

/** 512 characters, after the mark of a key that is not plain. */
const LONGEST_ID = 514;

function key(random) {
  let value = random.oneIn(3)
    ? argsKey(...random.some(3, () => anyValue(random)))
    : anyValue(random);
  if (random.oneIn(50)) for (let levels = random.below(200); levels > 0; levels--) value = [value];
  if (random.oneIn(500)) value = Array(random.below(5_000)).fill(value);
  return value;
}

const withPartition = (random) => ({
  value: key(random),
  partition: random.pick([undefined, undefined, '', 'a":b']),
});

export const keys = {
  codes: ['INVALID_KEY'],
  make: withPartition,
  run({ value, partition }) {
    const found = toKey(value, partition);
    assert.deepEqual(toKey(value, partition), found);
    assert.ok(String(found.id).length <= LONGEST_ID);
    assert.notEqual(twinOf(found), found.id);
  },
};

export const tags = {
  codes: ['INVALID_KEY'],
  make: withPartition,
  run({ value, partition }) {
    assert.ok(toTags(value, partition).every((tag) => tag.length <= LONGEST_ID));
  },
};
