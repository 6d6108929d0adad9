export interface Entry {
  /** The reader's own copy. */
  readonly value: unknown;
  readonly variant: string;
  readonly tags: readonly string[];
  /** Milliseconds since it was written. Memory keeps this only under `refreshAfter`. */
  readonly age: number;
}

/** An entry on its way in. */
export interface Draft {
  /** What `Region.pack` gave. */
  readonly packed: unknown;
  readonly variant: string;
  readonly tags: readonly string[];
  readonly ttl: number;
}
