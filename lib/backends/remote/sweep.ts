import { setTimeout as sleep } from 'node:timers/promises';
import { decodeRecord, encodeRecord, epochOf, type StoredRecord } from '../../format/record.js';
import { versionIn } from '../../format/versions.js';
import { hash32 } from '../../keys/hash.js';
import { EXCLUSIVE, LEASE_TTL } from '../leases.js';
import type { Records } from './records.js';
import { PROVISIONAL } from './version-keys.js';

/**
 * The pause between two pages, on top of the time that the last one took. Redis gives about 500 keys a
 * page.
 */
const PAGE_PAUSE = 10;
/** How many version keys one sweep considers. The rest wait for the next. */
const MAX_VERSION_KEYS = 100_000;

type Found = readonly [key: string, bytes: Buffer, record: StoredRecord];

/**
 * Deletes the entries that a clear or a tag eviction has made void, and has version keys expire that no
 * entry uses. It asks `goOn` after each page, and says whether it came to the end.
 */
export async function sweep(records: Records, goOn: () => Promise<boolean>): Promise<boolean> {
  const { link, keys } = records;
  const versionKeys = new Map<string, Found>();
  /** The hashes of the version keys that entries use. A collision only keeps an unused one. */
  const used = new Set<number>();
  const isWhole = await forEachPage(records, goOn, async (page) => {
    for (const found of await deleteVoid(records, page)) {
      const [key, , { tags, expiresAt }] = found;
      for (const [tag] of tags) used.add(hash32(keys.tag(tag)));
      if (
        key.startsWith(keys.tags) &&
        expiresAt === Infinity &&
        versionKeys.size < MAX_VERSION_KEYS
      )
        versionKeys.set(key, found);
    }
  });
  const unused = [...versionKeys.values()].filter(([key]) => !used.has(hash32(key)));
  if (!isWhole || unused.length === 0) return isWhole;

  // An entry may have come behind the scan. So the version keys become provisional, which any later write
  // undoes, and a second scan undoes it for the entries that are there by then.
  const doomed = new Map<string, Buffer>();
  await Promise.all(
    unused.map(async ([key, expected, record]) => {
      const value = encodeRecord({ ...record, epoch: PROVISIONAL, expiresAt: 0 });
      if (await link.swap({ key, expected, value, ttl: LEASE_TTL })) doomed.set(key, value);
    }),
  );
  const isChecked = await forEachPage(records, goOn, async (page) => {
    const late = page.filter(([, , { tags }]) => tags.some(([tag]) => doomed.has(keys.tag(tag))));
    await Promise.all(
      late.map(([, , record]) =>
        records.versionKeys.tags(
          record.tags.map(([tag]) => tag),
          record.epoch,
          records.keptUntil(record),
        ),
      ),
    );
  });
  if (isChecked)
    await Promise.all(
      Array.from(doomed, ([key, expected]) => link.swap({ key, expected, value: null, ttl: 0 })),
    );
  return isChecked;
}

async function forEachPage(
  records: Records,
  goOn: () => Promise<boolean>,
  visit: (page: Found[]) => Promise<void>,
): Promise<boolean> {
  const { link, keys } = records;
  const pages = link.connection.scan?.(keys.name)[Symbol.asyncIterator]();
  while (pages !== undefined) {
    const startedAt = performance.now();
    const page = await link.call(() => pages.next());
    if (page.done) break;
    const own = page.value.filter(
      (key) => key.startsWith(keys.entries) || key.startsWith(keys.tags),
    );
    const values = await Promise.all(own.map((key) => records.get(key)));
    await visit(
      own.flatMap((key, index): Found[] => {
        const record = decodeRecord(values[index]);
        return record?.signature === keys.signature ? [[key, values[index] as Buffer, record]] : [];
      }),
    );
    await sleep(PAGE_PAUSE + performance.now() - startedAt, undefined, { ref: false });
    if (!(await goOn())) return false;
  }
  return true;
}

/**
 * Deletes the void records of a page, and gives the others. Version keys are read after the records, so
 * that no record can be newer than they are.
 */
async function deleteVoid({ link, keys }: Records, page: readonly Found[]): Promise<Found[]> {
  if (page.length === 0) return [];
  const clear = link.get(keys.clear);
  const kept = await Promise.all(
    page.map(async ([key, expected, { epoch, tags, holders }]) => {
      const [versionKey, ...versionKeys] = await Promise.all([
        clear,
        ...tags.map(([tag]) => link.get(keys.tag(tag))),
      ]);
      const isCleared =
        epoch !== epochOf(versionKey) &&
        epoch !== PROVISIONAL &&
        !holders.some(({ group }) => group === EXCLUSIVE);
      const isEvicted =
        holders.length === 0 &&
        tags.some(([, version], index) => version !== versionIn(versionKeys[index]));
      return !(
        (isCleared || isEvicted) &&
        (await link.swap({ key, expected, value: null, ttl: 0 }))
      );
    }),
  );
  return page.filter((_, index) => kept[index]);
}
