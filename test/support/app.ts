import { createRequire } from 'node:module';
import { jest } from '@jest/globals';
import type {
  INestApplication,
  INestApplicationContext,
  InjectionToken,
  LoggerService,
  LogLevel,
  ModuleMetadata,
} from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { CacheManager, CachingModule } from 'nestjs-caching';

export { manualClock } from 'nestjs-caching/testing';

export interface LogLine {
  level: LogLevel;
  message: string;
}

export interface BootOptions extends Omit<ModuleMetadata, 'exports'> {
  /** Options for `CachingModule.forRoot`, or `false` when `imports` brings that module itself. */
  caching?: Parameters<typeof CachingModule.forRoot>[0] | false;
}

export interface ServeOptions extends BootOptions {
  platform?: 'express' | 'fastify';
  /** Runs before the app is initialised. */
  setup?: (app: INestApplication) => unknown;
}

export interface Booted<App = TestingModule> {
  app: App;
  get: <T = any>(token: InjectionToken<T>) => T;
  manager: CacheManager;
  /** Nest has one logger per process, so lines go to the app that was booted last. */
  logs: LogLine[];
}

export interface Served extends Booted<INestApplication> {
  url: string;
}

const openApps: INestApplicationContext[] = [];

afterEach(async () => {
  for (const app of openApps.splice(0).reverse()) await app.close();
});

/** Closes the app when the test ends, unless the test has closed it. */
export function closeAfterTest<App extends INestApplicationContext>(app: App): App {
  const close = app.close.bind(app);
  let closed: Promise<void> | undefined;
  app.close = () => (closed ??= close());
  openApps.push(app);
  return app;
}

/** Compiles a testing module, and neither initialises nor closes it. */
export async function compile(options: BootOptions = {}) {
  const { caching, imports = [], providers, controllers } = options;
  const logs: LogLine[] = [];
  const module = await Test.createTestingModule({
    imports: caching === false ? imports : [CachingModule.forRoot(caching), ...imports],
    providers,
    controllers,
  })
    .setLogger(recordingLogger(logs))
    .compile();
  return { module, logs };
}

/** An initialised app with no HTTP server. */
export async function boot(options: BootOptions = {}): Promise<Booted> {
  const { module, logs } = await compile(options);
  await module.init();
  return booted(closeAfterTest(module), logs);
}

/** An app that listens on a free loopback port. */
export async function serve(options: ServeOptions = {}): Promise<Served> {
  const { module, logs } = await compile(options);
  const settings = { forceCloseConnections: true };
  const app =
    options.platform === 'fastify'
      ? module.createNestApplication(await fastifyAdapter(), settings)
      : module.createNestApplication(settings);
  await options.setup?.(app);
  await app.listen(0, '127.0.0.1');
  return { ...booted(closeAfterTest(app), logs), url: await app.getUrl() };
}

export type Gate<T = void> = Promise<T> & {
  open: (value: T) => void;
  fail: (error: unknown) => void;
};

/** A promise that the test settles. */
export function gate<T = void>(): Gate<T> {
  let controls!: Pick<Gate<T>, 'open' | 'fail'>;
  const promise = new Promise<T>((open, fail) => (controls = { open, fail }));
  // A gate may fail before anything waits at it.
  promise.catch(() => undefined);
  return Object.assign(promise, controls);
}

function booted<App extends INestApplicationContext>(app: App, logs: LogLine[]): Booted<App> {
  return { app, get: (token) => app.get(token), manager: app.get(CacheManager), logs };
}

function recordingLogger(logs: LogLine[]): LoggerService {
  const record = (level: LogLevel) => (message: unknown) =>
    logs.push({ level, message: String(message) });
  return {
    fatal: record('fatal'),
    error: record('error'),
    warn: record('warn'),
    log: record('log'),
    debug: record('debug'),
    verbose: record('verbose'),
  };
}

async function fastifyAdapter() {
  // Fastify's middleware plugin requires an ES module, which Node allows but jest, before Node 24,
  // does not. So import the real one, and have `require` answer with it.
  const resolve = (name: string, from: string) => createRequire(from).resolve(name);
  const middie = resolve('@fastify/middie', resolve('@nestjs/platform-fastify', import.meta.url));
  const path = resolve('path-to-regexp', middie);
  const pathToRegexp = await import(path);
  jest.doMock(path, () => pathToRegexp);

  const { FastifyAdapter } = await import('@nestjs/platform-fastify');
  return new FastifyAdapter({ forceCloseConnections: true });
}
