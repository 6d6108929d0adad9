/*
 * Groups as the script takes them: all in one argument, since a client spends most of its time on each
 * argument of a command. A number has four bytes, a limit is a double, and text or bytes follow their
 * length. Keys and log keys are named by their place, counted from 1.
 *
 * Group:    write log key (or 0), first and last key to delete, number of swaps, [exchange], swaps
 * Exchange: id, log keys to read and to write (both JSON), channel, head, tail
 * Swap:     key, flags, expected head, value (empty to delete), ttl, numbers of limits and of other keys,
 *           each limit (place, limit), each other key (key, head)
 */
import { randomBytes } from 'node:crypto';
import { differOnlyInExpiry, HEAD_BYTES } from '../../format/record.js';
import { type ByteWriter, startWriting } from '../../util/bytes.js';
import { NONE } from '../../util/none.js';
import type { Group, GroupReply, GuardedSwap, Swap } from '../cache-store.js';
import { type Argument, redacted } from './driver.js';
import { COMPARES, ONLY_EXTENDS, OR_DELETE } from './scripts.js';

const salt = randomBytes(9).toString('base64url');
let batches = 0;

/** The argument of `SETS` and `SET_OR_GET`, if those can make these swaps. */
export function asSets(swaps: readonly Swap[]): Buffer | undefined {
  const out = startWriting();
  for (const { expected, value, ttl } of swaps) {
    if (expected === undefined || !value?.length || ttl > Number.MAX_SAFE_INTEGER) return undefined;
    writeHead(out, expected);
    out.uint32(value.length).raw(value);
    const start = out.beginSection();
    out.digits(Math.max(1, Math.ceil(ttl))).endSection(start);
  }
  return out.take();
}

function writeHead(out: ByteWriter, source: Buffer | null | undefined): void {
  const length = Math.min(source?.length ?? 0, HEAD_BYTES);
  out.uint32(length);
  if (source) out.raw(source, length);
}

export class GroupCommand {
  readonly keys: string[] = [];
  readonly args: Argument[];
  /** The places of the keys that many steps name. */
  private readonly places = new Map<string, number>();
  private readonly out = startWriting();

  constructor(
    private readonly groups: readonly Group[],
    channelPrefix: string,
  ) {
    for (const group of groups) this.group(group, channelPrefix);
    // The last argument goes into the id of a write log that has to begin.
    this.args = [this.out.take(), salt + batches++];
  }

  repliesOf(answer: unknown): GroupReply[] {
    const [text, refused, ...ids] = (answer as Buffer[]).map(String);
    const numbers = text.split(' ');
    const refusal = refused === '' ? undefined : redacted(refused);
    let [at, logs] = [0, 0];
    return this.groups.map(({ log, swaps }) => {
      const reply = log && {
        journal: ids[logs++],
        count: Number(numbers[at++]),
        stamps: log.read.map(() => Number(numbers[at++])),
      };
      const held = swaps.map(() => numbers[at++] === '1');
      const isRefused = refusal && swaps.some(({ value }, index) => value !== null && held[index]);
      return { log: reply, held, refusal: isRefused ? refusal : undefined };
    });
  }

  private group({ log, deletions = NONE, swaps, message }: Group, channelPrefix: string): void {
    this.out.uint32(log ? this.placeOf(log.key) : 0);
    this.out.uint32(this.keys.length + 1);
    for (const key of deletions) this.keys.push(key);
    this.out.uint32(this.keys.length);
    this.out.uint32(swaps.length);
    if (log) {
      this.text(log.id ?? '');
      this.logKeys(log.read);
      this.logKeys(log.write);
      this.text(message ? channelPrefix + message.channel : '');
      this.text(message?.head ?? '');
      this.text(message?.tail ?? '');
    }
    for (const swap of swaps) this.swap(swap);
  }

  private swap({
    key,
    expected,
    value,
    ttl,
    limits = NONE,
    beside = NONE,
    orDelete,
  }: GuardedSwap): void {
    const onlyExtends = expected && value && differOnlyInExpiry(expected, value);
    this.out.uint32(this.keys.push(key));
    this.out.uint32(
      (orDelete ? OR_DELETE : onlyExtends ? ONLY_EXTENDS : 0) +
        (expected === undefined ? 0 : COMPARES),
    );
    writeHead(this.out, expected);
    this.out.uint32(value?.length ?? 0);
    if (value) this.out.raw(value);
    this.text(value && ttl <= Number.MAX_SAFE_INTEGER ? String(Math.max(1, Math.ceil(ttl))) : '');
    this.out.uint32(limits.length);
    this.out.uint32(beside.length);
    for (const [place, limit] of limits) {
      this.out.uint32(place + 1);
      this.out.double(limit);
    }
    for (const other of beside) {
      this.out.uint32(this.placeOf(other.key));
      writeHead(this.out, other.bytes);
    }
  }

  private placeOf(key: string): number {
    let place = this.places.get(key);
    if (place === undefined) this.places.set(key, (place = this.keys.push(key)));
    return place;
  }

  private text(text: string): void {
    const start = this.out.beginSection();
    this.out.text(text).endSection(start);
  }

  private logKeys(logKeys: readonly number[]): void {
    const { out } = this;
    const start = out.beginSection();
    out.text('[');
    logKeys.forEach((logKey, index) =>
      out
        .text(index === 0 ? '"' : ',"')
        .digits(logKey)
        .text('"'),
    );
    out.text(']').endSection(start);
  }
}
