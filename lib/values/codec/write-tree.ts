import { startWriting } from '../../util/bytes.js';
import type { Readable } from '../classify.js';
import { isLayout, type Layout, type Tape } from '../layouts.js';
import { GRAPH_FORM, isJsonScalar, NO_CLASS, type Shape } from './format.js';
import type { KnownClasses } from './known-classes.js';
import { directTypeOf, specialSlot } from './write-graph.js';

const bytesOf = (shape: Shape): Buffer => Buffer.from(JSON.stringify(shape));
const LIST = bytesOf(['Array', NO_CLASS, true, []]);
const DATE = bytesOf(['Date', NO_CLASS, true, []]);
const [OPEN, CLOSE, COMMA] = Buffer.from('[],');

/** One object. On the tape it takes the place of its layout. */
interface TreeRow {
  readonly index: number;
  readonly shape: number;
  /** Where its members lie. */
  readonly from: number;
  readonly to: number;
}

const isDirect = ({ shape }: Layout): boolean => directTypeOf(shape as Readable) !== undefined;

/** Whether `JSON.parse` would give the value back as it is. */
export function isJson(tape: Tape): boolean {
  return tape.every((item) =>
    isLayout(item) ? item.base !== 'date' && isDirect(item) : isJsonScalar(item),
  );
}

/** Writes one ordinary value, to the same bytes as `GraphWriter` would. It uses the tape up. */
export class TreeWriter {
  private readonly shapes = new Map<Buffer, number>();
  private readonly rows: TreeRow[] = [];
  private cursor = 1;

  constructor(
    private readonly tape: Tape,
    private readonly known: KnownClasses,
    /** The shape of each layout, as JSON. */
    private readonly texts: WeakMap<Layout, Buffer>,
  ) {}

  write(): Buffer {
    const { tape } = this;
    this.addRow(tape[0] as Layout);
    const out = startWriting().byte(GRAPH_FORM);
    const start = out.beginSection();
    out.byte(OPEN);
    this.shapes.forEach((index, shape) => out.byte(index === 0 ? OPEN : COMMA).raw(shape));
    out.byte(CLOSE).byte(COMMA);
    for (const { index, shape, from, to } of this.rows) {
      out
        .byte(index === 0 ? OPEN : COMMA)
        .byte(OPEN)
        .digits(shape);
      for (let at = from; at < to; at++) {
        const member = tape[at];
        out.byte(COMMA);
        if (isJsonScalar(member)) out.json(member);
        else if (typeof member === 'object')
          out
            .byte(OPEN)
            .digits((member as TreeRow).index)
            .byte(CLOSE);
        else out.text(JSON.stringify(specialSlot(member)));
      }
      out.byte(CLOSE);
    }
    out
      .text('],[')
      .digits(this.rows.length - 1)
      .text(']]')
      .endSection(start);
    return out.take();
  }

  /** Adds the rows of an object's members, and then its own. */
  private addRow(layout: Layout): TreeRow {
    const { tape, shapes, rows } = this;
    const { base, keys } = layout;
    const count = base === 'date' ? 1 : base === 'array' ? tape[this.cursor++] : keys.length;
    const from = this.cursor;
    const to = (this.cursor += count as number);
    for (let at = from; at < to; at++) {
      const member = tape[at];
      if (isLayout(member)) tape[at] = this.addRow(member);
    }
    if (base === 'date' && Number.isNaN(tape[from])) tape[from] = null;
    const text = base === 'date' ? DATE : base === 'array' ? LIST : this.textOf(layout);
    let shape = shapes.get(text);
    if (shape === undefined) shapes.set(text, (shape = shapes.size));
    const row = { index: rows.length, shape, from, to };
    rows.push(row);
    return row;
  }

  private textOf(layout: Layout): Buffer {
    const { prototype, keys, shape } = layout;
    const isPlain = isDirect(layout);
    const id = isPlain ? NO_CLASS : this.known.idOf({ role: 'prototype', target: prototype });
    let text = this.texts.get(layout);
    if (text === undefined) {
      if (!isPlain) this.known.noteFields(prototype, (shape as Readable).properties);
      this.texts.set(layout, (text = bytesOf(['Object', id, true, [...keys]])));
    }
    return text;
  }
}
