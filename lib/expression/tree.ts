// Whatever can be chained without brackets (a + b + c, a.b.c, a ?: b ?: c) is a list here, so that
// the depth of a tree, and of the closures made from it, is bounded by the nesting limit.

export type Node =
  | { type: 'literal'; value: unknown }
  | { type: 'variable'; name: string; at: number }
  | { type: 'list'; items: Node[] }
  | { type: 'map'; entries: [key: Node, value: Node][] }
  | { type: 'unary'; operator: string; operand: Node; at: number }
  | Chain
  | Choice
  | Path;

/** Operators of one precedence, applied from left to right. */
export interface Chain {
  type: 'chain';
  first: Node;
  links: { operator: string; operand: Node; at: number }[];
}

/** Ternaries and, where a branch has no `then`, Elvis operators. */
export interface Choice {
  type: 'choice';
  branches: { test: Node; then: Node | undefined; at: number }[];
  otherwise: Node;
}

/** With no `start`, the steps begin at `#this`. */
export interface Path {
  type: 'path';
  start: Node | undefined;
  steps: NavigationStep[];
}

export type NavigationStep = { safe: boolean; at: number } & (
  | { type: 'property'; name: string }
  | { type: 'call'; name: string; args: Node[] }
  | { type: 'index'; index: Node }
  | { type: 'projection'; body: Node }
  | { type: 'selection'; which: Which; body: Node }
);

export type Which = 'all' | 'first' | 'last';

/** The word, if `node` is only a word. As the key of a map, it stands for itself. */
export function bareWord(node: Node): string | undefined {
  if (node.type !== 'path' || node.start || node.steps.length > 1) return undefined;
  const [step] = node.steps;
  return step.type === 'property' ? step.name : undefined;
}
