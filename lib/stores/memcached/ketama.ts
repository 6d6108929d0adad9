import { createHash } from 'node:crypto';

/** As in libketama with equal weights: 40 digests of four points each. */
const DIGESTS = 40;
const POINT_OFFSETS = [0, 4, 8, 12];

const md5 = (text: string): Buffer => createHash('md5').update(text).digest();

/** Gives a function from a key to the index of its server. The order of `names` moves no key. */
export function ketama(names: readonly string[]): (key: string) => number {
  if (names.length === 1) return () => 0;
  const points = names.flatMap((name, server) =>
    Array.from({ length: DIGESTS }, (_, index) => md5(`${name}-${index}`)).flatMap((digest) =>
      POINT_OFFSETS.map((offset) => ({ at: digest.readUInt32LE(offset), name, server })),
    ),
  );
  points.sort((a, b) => a.at - b.at || (a.name < b.name ? -1 : 1));

  return (key) => {
    const hash = md5(key).readUInt32LE(0);
    let [low, high] = [0, points.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (points[middle].at < hash) low = middle + 1;
      else high = middle;
    }
    return points[low % points.length].server;
  };
}
