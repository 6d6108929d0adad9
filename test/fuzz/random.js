/** Mulberry32, with helpers: the same choices for the same seed. */
export function seeded(seed) {
  let state = seed;
  const below = (limit) => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return Math.floor((((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32) * limit);
  };
  const pick = (choices) => choices[below(choices.length)];
  return {
    below,
    pick,
    oneIn: (odds) => below(odds) === 0,
    /** Calls one of the functions. */
    either: (...makers) => pick(makers)(),
    /** A list of up to `most` items. */
    some: (most, make) => Array.from({ length: below(most + 1) }, make),
  };
}
