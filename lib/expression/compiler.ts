import { quote } from '../util/errors.js';
import { type Fail, failedAt, invalidAt } from './failure.js';
import { compileCall, propertyOf } from './methods/call.js';
import { elementsOf, readIndex, readProperty, select, toDictionary } from './navigation.js';
import { BINARY, UNARY } from './operators.js';
import { readRoot, rootOf } from './root.js';
import { checkName } from './sandbox.js';
import type { Scope } from './scope.js';
import {
  bareWord,
  type Chain,
  type Choice,
  type Node,
  type Path,
  type NavigationStep,
} from './tree.js';
import { isDictionary, toBoolean } from './values.js';
import { compileVariable, type Signature } from './variables.js';

/** `element` is `#this` inside a projection or selection. Outside, `#this` is the root. */
type CompiledNode = (scope: Scope, element?: unknown) => unknown;

/** Continues from the value that a chain or path has so far. */
type Continue = (value: unknown, scope: Scope, element: unknown) => unknown;

export class Compiler {
  constructor(
    private readonly source: string,
    private readonly signature: Signature,
  ) {}

  /** `inLoop` says that `node` stands inside a projection or selection. */
  compile(node: Node, inLoop: boolean): CompiledNode {
    switch (node.type) {
      case 'literal': {
        const { value } = node;
        return () => value;
      }
      case 'variable':
        if (isRoot(node, inLoop)) return readRoot;
        if (node.name === 'this') return readElement;
        return compileVariable(node.name, this.signature, invalidAt(this.source, node.at));
      case 'list': {
        const items = node.items.map((item) => this.compile(item, inLoop));
        return (scope, element) => items.map((item) => item(scope, element));
      }
      case 'map': {
        const entries = node.entries.map((entry) =>
          entry.map((part) => this.compile(part, inLoop)),
        );
        return (scope, element) =>
          toDictionary(entries.map(([key, value]) => [key(scope, element), value(scope, element)]));
      }
      case 'unary': {
        const apply = UNARY[node.operator];
        const operand = this.compile(node.operand, inLoop);
        const fail = failedAt(this.source, node.at);
        return (scope, element) => apply(operand(scope, element), fail);
      }
      case 'chain':
        return sequence(
          this.compile(node.first, inLoop),
          node.links.map((link) => this.link(link, inLoop)),
        );
      case 'choice':
        return this.choice(node, inLoop);
      case 'path':
        return this.path(node, inLoop);
    }
  }

  private link({ operator, operand, at }: Chain['links'][number], inLoop: boolean): Continue {
    const right = this.compile(operand, inLoop);
    const fail = failedAt(this.source, at);
    if (operator === '&&') {
      return (left, scope, element) =>
        toBoolean(left, fail) && toBoolean(right(scope, element), fail);
    }
    if (operator === '||') {
      return (left, scope, element) =>
        toBoolean(left, fail) || toBoolean(right(scope, element), fail);
    }
    const apply = BINARY[operator];
    return (left, scope, element) => apply(left, right(scope, element), fail);
  }

  private choice(node: Choice, inLoop: boolean): CompiledNode {
    const branches = node.branches.map(({ test, then, at }) => ({
      test: this.compile(test, inLoop),
      chosen: then && this.compile(then, inLoop),
      fail: failedAt(this.source, at),
    }));
    const otherwise = this.compile(node.otherwise, inLoop);
    return (scope, element) => {
      for (const { test, chosen, fail } of branches) {
        const value = test(scope, element);
        if (chosen && toBoolean(value, fail)) return chosen(scope, element);
        if (!chosen && value !== null && value !== '') return value;
      }
      return otherwise(scope, element);
    };
  }

  private path({ start, steps }: Path, inLoop: boolean): CompiledNode {
    const [step] = steps;
    const fromRoot = start ? isRoot(start, inLoop) : !inLoop;
    const named = fromRoot && (step.type === 'property' || step.type === 'call' || !!keyOf(step));
    const origin = start ? this.compile(start, inLoop) : inLoop ? readElement : readRoot;
    return sequence(
      named ? this.rootMember(step, steps.at(1)) : origin,
      steps.slice(named ? 1 : 0).map((next) => this.step(next, inLoop)),
    );
  }

  private rootMember(step: NavigationStep, next: NavigationStep | undefined): CompiledNode {
    const invalid: Fail = invalidAt(this.source, step.at);
    const name = 'name' in step ? step.name : (keyOf(step) ?? '');
    checkName(name, invalid);
    const root = rootOf(this.signature.names);
    const property = root.get(propertyIn(step) ?? '');
    if (property === undefined) {
      const advice =
        step.type === 'call'
          ? `Write ${quote(`target.${name}(…)`)} for a method of the class.`
          : adviseOnWord(name);
      invalid(`uses ${quote(name)}, but the root has only ${[...root.keys()].join(', ')}`, advice);
    }
    // Such a member would be null, and so the same in every key.
    const member = next && propertyIn(next);
    if (member && property.members?.includes(member) === false) {
      invalid(`uses ${quote(member)}, but ${name} has only ${property.members.join(', ')}`);
    }
    return property.read;
  }

  private step(step: NavigationStep, inLoop: boolean): Continue {
    const fail = failedAt(this.source, step.at);
    const ofNull = (): null => {
      if (step.safe) return null;
      const action = 'name' in step ? `reads ${quote(step.name)} of null` : 'looks into null';
      return fail(action, 'Use "?." where a value may be missing.');
    };

    switch (step.type) {
      case 'property': {
        const { name } = step;
        checkName(name, invalidAt(this.source, step.at));
        return (receiver) => (receiver === null ? ofNull() : readProperty(receiver, name, fail));
      }
      case 'call': {
        const call = compileCall(
          step.name,
          step.args.length,
          invalidAt(this.source, step.at),
          fail,
        );
        const args = this.compile({ type: 'list', items: step.args }, inLoop);
        return (receiver, scope, element) =>
          receiver === null ? ofNull() : call(receiver, args(scope, element) as unknown[]);
      }
      case 'index': {
        // Spring evaluates an index against the root, even inside a projection.
        const word = bareWord(step.index);
        const index =
          word && !rootOf(this.signature.names).has(word)
            ? () => fail(`uses ${quote(word)} as an index`, adviseOnWord(word))
            : this.compile(step.index, false);
        return (receiver, scope) => {
          if (receiver === null) return ofNull();
          return readIndex(receiver, word && isDictionary(receiver) ? word : index(scope), fail);
        };
      }
      case 'projection': {
        const body = this.compile(step.body, true);
        return (receiver, scope) =>
          receiver === null
            ? ofNull()
            : elementsOf(receiver, fail).map((item) => body(scope, item));
      }
      case 'selection': {
        const body = this.compile(step.body, true);
        return (receiver, scope) =>
          receiver === null
            ? ofNull()
            : select(receiver, step.which, (item) => body(scope, item), fail);
      }
    }
  }
}

function isRoot(node: Node, inLoop: boolean): boolean {
  return node.type === 'variable' && (node.name === 'root' || (node.name === 'this' && !inLoop));
}

/** The text in `['text']`. */
function keyOf(step: NavigationStep): string | undefined {
  if (step.type !== 'index' || step.index.type !== 'literal') return undefined;
  return typeof step.index.value === 'string' ? step.index.value : undefined;
}

/** The property that `.name`, `.getName()` or `['name']` reads. */
function propertyIn(step: NavigationStep): string | undefined {
  if (step.type === 'call') return step.args.length === 0 ? propertyOf(step.name) : undefined;
  return step.type === 'property' ? step.name : keyOf(step);
}

function adviseOnWord(word: string): string {
  return `Write ${quote(`'${word}'`)} for text, or ${quote(`#${word}`)} for a parameter.`;
}

function readElement(_: Scope, element: unknown): unknown {
  return element;
}

/** A loop rather than nested closures, so that a long chain needs no deep stack. */
function sequence(first: CompiledNode, rest: Continue[]): CompiledNode {
  if (rest.length === 0) return first;
  if (rest.length === 1) {
    const [only] = rest;
    return (scope, element) => only(first(scope, element), scope, element);
  }
  return (scope, element) => {
    let value = first(scope, element);
    for (const next of rest) value = next(value, scope, element);
    return value;
  };
}
