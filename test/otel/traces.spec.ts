import { Injectable } from '@nestjs/common';
import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Cacheable, CacheableEach, CacheEvict } from 'nestjs-caching';
import { CachingTracesModule } from 'nestjs-caching/otel';
import { boot, gate } from '../support/app.js';
import { eventually, onEachStore } from '../support/each-store.js';

const exporter = new InMemorySpanExporter();
const tracerProvider = new BasicTracerProvider({
  spanProcessors: [new SimpleSpanProcessor(exporter)],
});
const tracer = tracerProvider.getTracer('app');
beforeAll(() => context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

@Injectable()
class Users {
  door?: Promise<void>;

  @Cacheable('users')
  async find(id: string) {
    await this.door;
    tracer.startSpan('SELECT').end();
    if (id === 'secret failure') throw new Error(id);
    return 'secret value';
  }

  @CacheableEach('users')
  async each(ids: string[]) {
    return new Map(ids.map((id) => [id, id]));
  }

  @CacheEvict('users')
  async remove(_id: string) {}
}

/** The spans of one request, each as its name and outcome, under its parent. */
async function spansOf(work: () => Promise<unknown>) {
  exporter.reset();
  await tracer.startActiveSpan('request', (span) =>
    work()
      .catch(() => undefined)
      .finally(() => span.end()),
  );
  const spans = [...exporter.getFinishedSpans()];
  const lines = spans.slice(0, -1).map(({ name, attributes, parentSpanContext }) => {
    const parent = spans.find((span) => span.spanContext().spanId === parentSpanContext?.spanId);
    return `${parent?.name} > ${name}: ${String(attributes['cache.outcome'])}`;
  });
  return { spans, lines };
}

onEachStore(({ options, shared }) => {
  async function start(recordKeys?: boolean) {
    const given = options();
    const imports = [CachingTracesModule.register({ tracerProvider, recordKeys })];
    const { get, manager } = await boot({
      caching: { defaults: given },
      imports,
      providers: [Users],
    });
    return { users: get(Users), manager, hitsMemory: !shared || given.near };
  }
  const onStore = (...lines: string[]) =>
    shared ? lines.map((line) => `request > cache ${line}`) : [];

  it('names the type of an error, for a load and for a wait for it', async () => {
    const { users } = await start();
    const { spans } = await spansOf(() =>
      Promise.allSettled([users.find('secret failure'), users.find('secret failure')]),
    );
    const failed = spans.filter(({ status }) => status.code === SpanStatusCode.ERROR);
    expect(failed.map(({ name, attributes }) => [name, attributes['error.type']]).sort()).toEqual([
      ['cache join users', 'Error'],
      ['cache load users', 'Error'],
    ]);
  });

  it('gives a wait of under a millisecond its duration', async () => {
    const { users } = await start();
    const { spans } = await spansOf(async () => {
      for (let id = 0; id < 20; id++) await Promise.all([users.find(`${id}`), users.find(`${id}`)]);
    });
    const waits = spans.filter(({ name }) => /^cache (join|read)/.test(name));
    expect(waits.length).toBeGreaterThanOrEqual(20);
    expect(waits.filter(({ duration }) => duration[0] + duration[1] === 0)).toEqual([]);
  });

  it('nests the work of a load under it, and records no key or value', async () => {
    const { users } = await start();
    const { spans, lines } = await spansOf(() => users.find('secret key'));
    expect(lines).toEqual([
      ...onStore('read users: miss', 'claim users: granted'),
      'cache load users > SELECT: undefined',
      ...onStore('fill users: stored'),
      'request > cache load users: stored',
    ]);
    for (const { name, attributes } of spans.filter(({ name }) => name.startsWith('cache')))
      expect({ name, ...attributes }).toMatchObject({
        'cache.name': 'users',
        'cache.method': 'Users.find',
      });
    const failed = await spansOf(() => users.find('secret failure'));
    expect(failed.spans.at(-2)?.status).toEqual({ code: SpanStatusCode.ERROR });
    expect(
      JSON.stringify(
        [...spans, ...failed.spans].map(({ attributes, events }) => [attributes, events]),
      ),
    ).not.toContain('secret');
  });

  it('makes no span of a hit in memory', async () => {
    const { users, manager, hitsMemory } = await start();
    await users.find('a');
    const { lines } = await spansOf(async () => [
      await users.find('a'),
      await manager.getCache('users').get('a'),
    ]);
    expect(lines).toEqual(hitsMemory ? [] : onStore('read users: hit', 'read users: hit'));
  });

  it('shows a wait for another load, and the key if asked to', async () => {
    const { users, manager } = await start(true);
    const door = (users.door = gate());
    const leader = users.find('a');
    const joined = spansOf(() => users.find('a'));
    await eventually(() => expect(manager.getCache('users').stats().misses).toBe(2));
    await new Promise((resolve) => setTimeout(resolve, 50));
    door.open();
    const { spans, lines } = await joined;
    expect(lines).toContain('request > cache join users: value');
    expect(spans.find(({ name }) => name === 'cache join users')?.attributes['cache.key']).toBe(
      'a',
    );
    await leader;
  });

  it('makes one span of each step of a batch, and shows writes', async () => {
    const { users, manager } = await start();
    const { lines } = await spansOf(async () => [
      await users.each(['a', 'b', 'c']),
      await users.remove('a'),
      await manager.invalidate('x'),
    ]);
    expect(lines.toSorted()).toEqual(
      [
        'request > cache load users: stored',
        ...onStore(
          'read users: miss',
          'claim users: granted',
          'fill users: stored',
          'write users: done',
          'invalidate: done',
        ),
      ].sort(),
    );
  });
});
