/*
 * Groups as the script takes them: JSON, and all bytes in one argument, since a client spends most of
 * its time on each argument of a command. Keys and bytes are named by their place, counted from 1.
 *
 * A group is [swaps, journal key, subjects to read, subjects to write, channel, head, tail].
 * A swap is [key, place and length of what is expected (-1 for anything), place and length of the
 * value (0 to delete), ttl, flag, journal id, [place in `read`, limit, …], [key, place of its head, …]].
 * Either ends early if it has no more to say.
 */
import { randomBytes } from 'node:crypto';
import type { Group, GroupReply, GuardedSwap } from '../cache-store.js';
import { differOnlyInExpiry, HEAD_BYTES } from '../record.js';
import { type Argument, redacted } from './driver.js';
import { ONLY_EXTENDS, OR_DELETE } from './scripts.js';

const salt = randomBytes(9).toString('base64url');
let batches = 0;

export class GroupCommand {
  readonly keys: string[] = [];
  readonly args: Argument[];
  private readonly places = new Map<string, number>();
  private readonly chunks: Buffer[] = [];
  private length = 0;

  constructor(
    private readonly groups: readonly Group[],
    channelPrefix: string,
  ) {
    const program = groups.map(({ swaps, journal, message }) => {
      const group: unknown[] = [swaps.map((swap) => this.swap(swap))];
      if (journal)
        group.push(this.key(journal.key), journal.read.map(String), journal.write.map(String));
      if (message) group.push(channelPrefix + message.channel, message.head, message.tail);
      return group;
    });
    // The last is for the id of a journal that has to begin.
    this.args = [
      JSON.stringify(program),
      Buffer.concat(this.chunks, this.length),
      salt + batches++,
    ];
  }

  repliesOf(answer: unknown): GroupReply[] {
    const [numbers, ids, refused] = JSON.parse(String(answer)) as [
      number[],
      Record<number, string>,
      string?,
    ];
    const refusal = refused === undefined ? undefined : redacted(refused);
    let at = 0;
    return this.groups.map(({ journal, swaps }) => {
      const reply = journal && {
        journal: ids[this.key(journal.key)],
        count: numbers[at++],
        stamps: journal.read.map(() => numbers[at++]),
      };
      const held = swaps.map(() => numbers[at++] === 1);
      const isRefused = refusal && swaps.some(({ value }, index) => value !== null && held[index]);
      return { journal: reply, held, refusal: isRefused ? refusal : undefined };
    });
  }

  private swap({ key, expected, value, ttl, since, beside, orDelete }: GuardedSwap): unknown[] {
    const head = expected?.subarray(0, HEAD_BYTES);
    const onlyExtends = expected && value && differOnlyInExpiry(expected, value);
    const swap: unknown[] = [
      this.key(key),
      this.bytes(head),
      expected === undefined ? -1 : (head?.length ?? 0),
      this.bytes(value),
      value?.length ?? 0,
      value && ttl <= Number.MAX_SAFE_INTEGER ? String(Math.max(1, Math.ceil(ttl))) : '',
      orDelete ? OR_DELETE : onlyExtends ? ONLY_EXTENDS : 0,
    ];
    if (since === undefined && beside === undefined) return swap;
    const [limits, others]: number[][] = [[], []];
    for (const [place, limit] of since?.limits ?? []) limits.push(place + 1, limit);
    for (const { key, bytes } of beside ?? [])
      others.push(this.key(key), this.bytes(bytes.subarray(0, HEAD_BYTES)));
    swap.push(since?.journal ?? '', limits, others);
    return swap;
  }

  private key(key: string): number {
    let place = this.places.get(key);
    if (place === undefined) this.places.set(key, (place = this.keys.push(key)));
    return place;
  }

  private bytes(bytes: Buffer | null | undefined): number {
    const place = this.length + 1;
    if (bytes) this.length += this.chunks[this.chunks.push(bytes) - 1].length;
    return place;
  }
}
