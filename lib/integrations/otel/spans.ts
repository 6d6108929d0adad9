import { nextTick } from 'node:process';
import {
  type Attributes,
  type Context,
  context,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import type { LoadSpan, Traced, Tracer, WaitKind } from '../../cache/tracer.js';

/** Waits of one kind that began together, such as the reads of a batch. */
interface WaitGroup {
  readonly startTime: number;
  readonly outcomes: Set<string>;
  open: number;
  count: number;
}

function end(span: Span, outcome: string): void {
  span.setAttribute('cache.outcome', outcome);
  // With no message, which could hold a key or a value.
  if (outcome === 'error') span.setStatus({ code: SpanStatusCode.ERROR });
  span.end();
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
  wait(kind: WaitKind, about: Traced): (outcome: string | undefined) => void {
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
      end(span, outcomes.has('error') ? 'error' : outcomes.size > 1 ? 'mixed' : [...outcomes][0]);
    };
  }

  private groupOf(parent: Context, id: string): WaitGroup {
    const { groups } = this;
    if (groups.size === 0) nextTick(() => (this.groups = new Map()));
    const ofParent = groups.get(parent) ?? new Map<string, WaitGroup>();
    const known = ofParent.get(id);
    const group = known?.open
      ? known
      : { startTime: Date.now(), outcomes: new Set<string>(), open: 0, count: 0 };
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
