/** The keys that must lie on a shard of a cluster: its sign of life, and the journal of its writes. */
export function shardKeys(prefix: string, shard: string): Record<'probe' | 'writes', string> {
  return { probe: `${prefix}:#probe${shard}`, writes: `${prefix}:#writes${shard}` };
}
