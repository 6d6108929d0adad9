import type { Readable } from '../classify.js';
import type { Folder, Layout } from '../layouts.js';
import { isJsonScalar, NO_CLASS, type Shape, type Slot } from './format.js';
import type { KnownClasses } from './known-classes.js';
import { directTypeOf, graphForm, specialSlot } from './write-graph.js';

const LIST = JSON.stringify(['Array', NO_CLASS, true, []] satisfies Shape);
const DATE = JSON.stringify(['Date', NO_CLASS, true, []] satisfies Shape);

/** Writes one ordinary value, to the same bytes as `GraphWriter` would. */
export class TreeWriter implements Folder {
  /** Whether `JSON.parse` would give the value back as it is. */
  isJson = true;
  private readonly shapes: string[] = [];
  private readonly rows: unknown[][] = [];

  constructor(
    private readonly known: KnownClasses,
    /** The shape of each layout, as JSON. */
    private readonly texts: WeakMap<Layout, string>,
  ) {}

  object(layout: Layout, members: unknown[]): Slot {
    const { prototype, keys, shape } = layout;
    const isPlain = directTypeOf(shape as Readable) !== undefined;
    const id = isPlain ? NO_CLASS : this.known.idOf({ role: 'prototype', target: prototype });
    let text = this.texts.get(layout);
    if (text === undefined) {
      if (!isPlain) this.known.noteFields(prototype, (shape as Readable).properties);
      this.texts.set(layout, (text = JSON.stringify(['Object', id, true, keys])));
    }
    this.isJson &&= isPlain;
    return this.row(text, members);
  }

  list(members: unknown[]): Slot {
    return this.row(LIST, members);
  }

  date(time: number): Slot {
    this.isJson = false;
    return this.row(DATE, [Number.isNaN(time) ? null : time]);
  }

  write(): Buffer {
    const { shapes, rows } = this;
    return graphForm(`[[${shapes.join()}],${JSON.stringify(rows)},[${rows.length - 1}]]`, []);
  }

  private row(shape: string, members: readonly unknown[]): Slot {
    let index = this.shapes.indexOf(shape);
    if (index < 0) index = this.shapes.push(shape) - 1;
    const row: unknown[] = [index];
    for (const member of members) {
      const isSlot = typeof member === 'object' || isJsonScalar(member);
      this.isJson &&= isSlot;
      row.push(isSlot ? member : specialSlot(member));
    }
    return [this.rows.push(row) - 1];
  }
}
