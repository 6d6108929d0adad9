const HUGE = [2 ** 24, 1e9, 2 ** 31, 2 ** 32 - 2, 2 ** 32 - 1, 2 ** 53, 1e308];
const JSON_PARTS = [
  ...[null, true, false, 0, 1, 2, 8, -1, 0.5, ...HUGE, ...HUGE.map(String), [], {}, [0], [1], [[]]],
  ...'Object Array Map Set Date RegExp Error Buffer DataView Float64Array encoded'.split(' '),
  ...['', '0', 'length', '__proto__', 'constructor', 'then', 'lastIndex', 'stack', '/(/', '/a/zz'],
  ...[['undefined'], ['bigint', '-'], ['number', 'NaN'], ['symbol', 'a'], ['class', 'Point']],
];

/** Makes a few edits. `pieces` are worth inserting. */
export function mutateText(random, text, pieces) {
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const from = random.below(text.length + 1);
    const to = from + random.below(6);
    const inserted = random.either(
      () => '',
      () => random.pick(pieces),
      () => String.fromCharCode(random.below(random.pick([128, 0x10000]))),
      () => text.slice(from, to).repeat(random.oneIn(20) ? random.below(3_000) : 2),
    );
    text = text.slice(0, from) + inserted + text.slice(random.pick([from, to]));
  }
  return text;
}

export function noise(random, most) {
  return Buffer.from(random.some(most, () => random.below(256)));
}

export function mutateBytes(random, bytes) {
  const at = random.below(bytes.length + 1);
  const splice = (inserted, removed) =>
    Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
  const mutated = random.either(
    () => bytes.subarray(0, at),
    () => splice(noise(random, 8), random.below(8)),
    () => splice(Buffer.of(bytes[at] ^ (1 << random.below(8))), 1),
    () => splice(Buffer.alloc(4, random.pick([0, 255])), 4),
  );
  return random.oneIn(3) ? mutateBytes(random, mutated) : mutated;
}

/** Changes one place in parsed JSON, which reaches the checks that lie behind `JSON.parse`. */
export function mutateJson(random, json) {
  if (!Array.isArray(json) || json.length === 0 || random.oneIn(12)) return random.pick(JSON_PARTS);
  const at = random.below(json.length);
  if (!random.oneIn(5)) return json.with(at, mutateJson(random, json[at]));
  return json.toSpliced(at, random.below(2), ...random.some(1, () => random.pick(json)));
}
