import { shardKeys } from '../../format/key-space.js';
import type { Cluster } from '../cache-store.js';
import type { ClusterDriver } from './driver.js';

const SLOTS = 16_384;
/** So many tries find a shard with one slot, all but surely. */
const MAX_TRIES = 200_000;

const CRC = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

/** As the cluster specification has it: CRC-16/XMODEM of the key, or of what its first braces hold. */
export function slotOf(key: string): number {
  const open = key.indexOf('{');
  const close = open < 0 ? -1 : key.indexOf('}', open + 1);
  let crc = 0;
  for (const byte of Buffer.from(close > open + 1 ? key.slice(open + 1, close) : key))
    crc = ((crc << 8) & 0xffff) ^ CRC[(crc >> 8) ^ byte];
  return crc % SLOTS;
}

/** Names each shard by the first hash tag that falls on it, so the name outlasts a failover. */
export class RedisCluster implements Cluster {
  private readonly byAddress = new Map<string, { name: string; slots: number[] }>();

  constructor(
    private readonly driver: ClusterDriver,
    private readonly prefix: string,
    private readonly changed: () => void,
  ) {}

  shards(): string[] {
    // A prefix with a hash tag puts every key on one shard.
    const start = this.driver.keyPrefix + this.prefix;
    const owners = /^[^{]*\{[^}]+\}/.test(start)
      ? [this.driver.ownerOf(slotOf(start))]
      : this.driver.owners();
    return owners.flatMap((address) => this.nameOf(address) ?? []);
  }

  shardOf(key: string): string | undefined {
    return this.nameOf(this.driver.ownerOf(slotOf(this.driver.keyPrefix + key)));
  }

  private nameOf(address: string | undefined): string | undefined {
    if (address === undefined) return undefined;
    const { driver } = this;
    const known = this.byAddress.get(address);
    const isOwn = (slot: number): boolean => driver.ownerOf(slot) === address;
    if (known?.slots.every(isOwn)) return known.name;
    for (let tag = 0; tag < MAX_TRIES; tag++) {
      const name = `{${tag}}`;
      // Stray braces in a prefix make more of a key count than its tag.
      const slots = Object.values(shardKeys(driver.keyPrefix + this.prefix, name)).map(slotOf);
      if (!slots.every(isOwn)) continue;
      this.byAddress.set(address, { name, slots });
      this.changed();
      return name;
    }
    return undefined;
  }
}
