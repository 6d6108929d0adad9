// These decoders refuse by giving nothing, and never throw.
import { strict as assert } from 'node:assert';
import { decodeNotice } from '../../../dist/esm/format/notice.js';
import { BLANK, decodeRecord, encodeRecord, epochOf } from '../../../dist/esm/format/record.js';
import { mutateBytes, mutateJson, mutateText, noise } from '../mutations.js';

const NONCE = [4, 16];
const DETAILS_LENGTH_AT = 50;
const DETAILS = ['n', [['tag', 3]], [['holder', 'flight', 'group', 9]], 4];
const NOTICE = ['origin', 'journal', 3, [7, 'a', '~[1]'], ['tag']];

function record(random, details) {
  const payload = { bytes: noise(random, 20), compressed: random.oneIn(2) };
  const bytes = encodeRecord({
    ...BLANK,
    epoch: 5,
    writtenAt: 1.7e12,
    expiresAt: Infinity,
    payload,
  });
  const text = Buffer.from(details === undefined ? '' : JSON.stringify(details));
  // The nonce is random, and the seed alone must decide the input.
  bytes.fill(0, ...NONCE);
  const at = bytes.writeUInt32BE(text.length, DETAILS_LENGTH_AT);
  return Buffer.concat([bytes.subarray(0, at), text, bytes.subarray(at)]);
}

export const records = {
  codes: [],
  make: (random) =>
    random.either(
      () => record(random, mutateJson(random, DETAILS)),
      () => mutateBytes(random, record(random, random.pick([DETAILS, undefined]))),
      () => noise(random, 100),
    ),
  run(bytes) {
    const epoch = epochOf(bytes);
    const found = decodeRecord(bytes);
    if (found === undefined) return 'refused';
    assert.equal(found.epoch, epoch);
    assert.deepEqual(decodeRecord(encodeRecord(found)).payload, found.payload);
  },
};

export const notices = {
  codes: [],
  make: (random) =>
    random.either(
      () => JSON.stringify(mutateJson(random, NOTICE)),
      () => mutateText(random, JSON.stringify(NOTICE), [...'[]{},"', 'null']),
    ),
  run: (message) => (decodeNotice(message) ? undefined : 'refused'),
};
