/**
 * A Map that is mostly empty or has one entry, such as that of a cache's running loads. V8 builds a new table each
 * time that a real one is emptied, which is a tenth of a miss in memory. So the first entry is kept apart. A key is never `undefined`.
 */
export class SmallMap<K, V> {
  private key?: K;
  private value?: V;
  private readonly others = new Map<K, V>();

  get isEmpty(): boolean {
    return this.key === undefined && this.others.size === 0;
  }

  has(key: K): boolean {
    return key === this.key || (this.others.size > 0 && this.others.has(key));
  }

  get(key: K): V | undefined {
    if (key === this.key) return this.value;
    return this.others.size > 0 ? this.others.get(key) : undefined;
  }

  set(key: K, value: V): void {
    if (this.isEmpty) this.key = key;
    if (key === this.key) this.value = value;
    else this.others.set(key, value);
  }

  delete(key: K): void {
    if (key === this.key) this.key = this.value = undefined;
    else if (this.others.size > 0) this.others.delete(key);
  }
}
