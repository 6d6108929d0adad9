import { startWriting } from '../../bytes.js';
import type { Readable } from '../classify.js';
import type { Folder, Layout } from '../layouts.js';
import { GRAPH_FORM, isJsonScalar, NO_CLASS, type Shape } from './format.js';
import type { KnownClasses } from './known-classes.js';
import { directTypeOf, specialSlot } from './write-graph.js';

const bytesOf = (shape: Shape): Buffer => Buffer.from(JSON.stringify(shape));
const LIST = bytesOf(['Array', NO_CLASS, true, []]);
const DATE = bytesOf(['Date', NO_CLASS, true, []]);
const [OPEN, CLOSE, COMMA] = Buffer.from('[],');

/** One object. As a member of another, it stands for that object. */
interface TreeRow {
  readonly index: number;
  readonly shape: number;
  readonly members: readonly unknown[];
}

/** Writes one ordinary value, to the same bytes as `GraphWriter` would. */
export class TreeWriter implements Folder {
  /** Whether `JSON.parse` would give the value back as it is. */
  isJson = true;
  private readonly shapes = new Map<Buffer, number>();
  private readonly rows: TreeRow[] = [];

  constructor(
    private readonly known: KnownClasses,
    /** The shape of each layout, as JSON. */
    private readonly texts: WeakMap<Layout, Buffer>,
  ) {}

  object(layout: Layout, members: unknown[]): TreeRow {
    const { prototype, keys, shape } = layout;
    const isPlain = directTypeOf(shape as Readable) !== undefined;
    const id = isPlain ? NO_CLASS : this.known.idOf({ role: 'prototype', target: prototype });
    let text = this.texts.get(layout);
    if (text === undefined) {
      if (!isPlain) this.known.noteFields(prototype, (shape as Readable).properties);
      this.texts.set(layout, (text = bytesOf(['Object', id, true, [...keys]])));
    }
    this.isJson &&= isPlain;
    return this.row(text, members);
  }

  list(members: unknown[]): TreeRow {
    return this.row(LIST, members);
  }

  date(time: number): TreeRow {
    this.isJson = false;
    return this.row(DATE, [Number.isNaN(time) ? null : time]);
  }

  write(): Buffer {
    const out = startWriting().byte(GRAPH_FORM);
    const start = out.beginSection();
    out.byte(OPEN);
    this.shapes.forEach((index, shape) => out.byte(index === 0 ? OPEN : COMMA).raw(shape));
    out.byte(CLOSE).byte(COMMA);
    for (const { index, shape, members } of this.rows) {
      out
        .byte(index === 0 ? OPEN : COMMA)
        .byte(OPEN)
        .digits(shape);
      for (let i = 0; i < members.length; i++) {
        const member = members[i];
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

  private row(text: Buffer, members: readonly unknown[]): TreeRow {
    let shape = this.shapes.get(text);
    if (shape === undefined) this.shapes.set(text, (shape = this.shapes.size));
    this.isJson &&= members.every((member) => typeof member === 'object' || isJsonScalar(member));
    const row = { index: this.rows.length, shape, members };
    this.rows.push(row);
    return row;
  }
}
