import type { Classification } from './classify.js';

/** One object of a value. */
export class Part {
  /** Its place in `Walk.parts`; negative while its children are being walked. */
  index = -1;
  walked = 0;
  /** Its place among the children of `parent`. */
  readonly position: number;

  constructor(
    readonly source: object,
    readonly shape: Exclude<Classification, { kind: 'consumable' }>,
    /** Its items, then its property values. The walk puts a Part in place of each object. */
    readonly children: unknown[],
    /** Where the walk first met it. */
    readonly parent: Part | undefined,
  ) {
    this.position = parent ? parent.walked - 1 : 0;
  }
}
