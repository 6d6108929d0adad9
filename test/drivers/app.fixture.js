// An app on the built package, in a process of its own, since OpenTelemetry and a second copy both go by Node's own loader.
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { NestFactory } from '@nestjs/core';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { CacheManager, CachingModule } from 'nestjs-caching';

const [url, kind, scenario] = process.argv.slice(2);
const require = createRequire(import.meta.url);
const [Instrumentation] = Object.entries(require(`@opentelemetry/instrumentation-${kind}`)).flatMap(
  ([name, value]) => (name.endsWith('Instrumentation') ? [value] : []),
);
const exporter = new InMemorySpanExporter();
const tracing = new Instrumentation();
tracing.setTracerProvider(
  new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
);
const followed = require(kind);
if (scenario !== 'before') tracing.disable();

let used = followed;
if (scenario === 'copy') {
  mkdirSync('.servers', { recursive: true });
  const folder = mkdtempSync(resolve('.servers', 'copy-'));
  cpSync(`node_modules/${kind}`, `${folder}/${kind}`, { recursive: true });
  used = require(`${folder}/${kind}`);
  process.on('exit', () => rmSync(folder, { recursive: true }));
}

const warnings = [];
process.on('warning', ({ message }) => warnings.push(message));
const changes = [(await import(`nestjs-caching/${kind}`))[`${kind}Changes`](followed)];
const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [CachingModule.forRoot({ defaults: { track: 'rows' }, changes })],
  },
  { logger: { log() {}, error: console.error, warn: (message) => warnings.push(message) } },
);
if (scenario === 'after') tracing.enable();

const pool =
  kind === 'pg' ? new used.Pool({ connectionString: url }) : used.createPool(url).promise();
const cache = app.get(CacheManager).getCache('names');
const name = () =>
  cache.getOrLoad(1, async () => {
    const result = await pool.query('SELECT name FROM teams WHERE id = 1');
    return (result.rows ?? result[0])[0].name;
  });
const names = [await name(), await name()];
await pool.query("UPDATE teams SET name = 'new' WHERE id = 1");
names.push(await name());
const spans = exporter
  .getFinishedSpans()
  .filter(({ attributes }) => / teams /.test(Object.values(attributes).join())).length;
const { loads } = cache.stats();
await app.close();
await pool.end();
process.send({ names, loads, spans, warnings }, () => process.disconnect());
