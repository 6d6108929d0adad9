import { nextTick } from 'node:process';
import {
  type Attributes,
  context,
  type Context,
  type Tracer as OtelTracer,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { isObject } from '../../cache/arguments.js';
import type { LoadSpan, SpanOutcome, Traced, Tracer, WaitKind } from '../../cache/tracer.js';
import { CachingError } from '../../util/errors.js';
import { classNameOf } from '../../values/ancestry.js';

/** Waits of one kind that began together, such as the reads of a batch. */
interface WaitGroup {
  /** By `performance.now()`, since most waits are shorter than a tick of `Date.now()`. */
  readonly startTime: number;
  readonly outcomes: Set<SpanOutcome>;
  open: number;
  count: number;
}

/** The code of one of our errors, or else the name of its class. Neither can hold a key or a value, as a message could. */
function typeOf(error: unknown): string {
  if (error instanceof CachingError) return error.code;
  const type = isObject(error) ? classNameOf(Reflect.getPrototypeOf(error)) : 'Object';
  return type === 'Object' ? '_OTHER' : type;
}

function end(span: Span, outcome: SpanOutcome, endTime?: number): void {
  span.setAttribute('cache.outcome', typeof outcome === 'string' ? outcome : 'error');
  if (typeof outcome !== 'string')
    span
      .setAttribute('error.type', typeOf(outcome.error))
      .setStatus({ code: SpanStatusCode.ERROR });
  span.end(endTime);
}

export class Spans implements Tracer {
  private groups = new Map<Context, Map<string, WaitGroup>>();

  constructor(
    private readonly tracer: OtelTracer,
    private readonly recordsKeys: boolean,
  ) {}

  load(about: Traced): LoadSpan {
    const span = this.tracer.startSpan(`cache load ${about.cache}`, {
      attributes: this.attributesOf(about),
    });
    const inside = trace.setSpan(context.active(), span);
    return {
      run: (work) => context.with(inside, work),
      end: (outcome) => span.isRecording() && end(span, outcome),
    };
  }

  /** The span is made afterwards, when it is known that there was a wait. */
  wait(kind: WaitKind, about: Traced): (outcome: SpanOutcome | undefined) => void {
    const parent = context.active();
    const group = this.groupOf(parent, JSON.stringify([kind, about.cache, about.method]));
    group.open++;
    return (outcome) => {
      if (outcome !== undefined) group.outcomes.add(outcome);
      group.count += Number(outcome !== undefined);
      if (--group.open > 0 || group.count === 0) return;
      const { startTime, count, outcomes } = group;
      const attributes = {
        ...this.attributesOf(count > 1 ? { ...about, key: undefined } : about),
        'cache.count': count,
      };
      const name = about.cache === undefined ? `cache ${kind}` : `cache ${kind} ${about.cache}`;
      const spanKind = kind === 'join' ? SpanKind.INTERNAL : SpanKind.CLIENT;
      const span = this.tracer.startSpan(name, { startTime, attributes, kind: spanKind }, parent);
      const all = [...outcomes];
      const failure = all.find((each) => typeof each !== 'string');
      end(span, failure ?? (all.length > 1 ? 'mixed' : all[0]), performance.now());
    };
  }

  private groupOf(parent: Context, id: string): WaitGroup {
    const { groups } = this;
    if (groups.size === 0) nextTick(() => (this.groups = new Map()));
    const ofParent = groups.get(parent) ?? new Map<string, WaitGroup>();
    const known = ofParent.get(id);
    const group = known?.open
      ? known
      : { startTime: performance.now(), outcomes: new Set<SpanOutcome>(), open: 0, count: 0 };
    groups.set(parent, ofParent.set(id, group));
    return group;
  }

  private attributesOf({ cache, method, key }: Traced): Attributes {
    return {
      'cache.name': cache,
      'cache.method': method,
      'cache.key': this.recordsKeys ? key : undefined,
    };
  }
}
