// An app in a process of its own, on the built package. It runs what it is sent.
require('reflect-metadata');
const { setTimeout: sleep } = require('node:timers/promises');
const { NestFactory } = require('@nestjs/core');
const { CacheManager, CachingModule } = require('nestjs-caching');
const { diskStore } = require('nestjs-caching/disk');

async function main() {
  const store = diskStore({ timeout: 10_000, ...JSON.parse(process.argv[2]) });
  const root = { module: class Root {}, imports: [CachingModule.forRoot({ defaults: { store } })] };
  const warnings = [];
  const note = (message) => warnings.push(String(message));
  const logger = { log() {}, warn: note, error: note };
  const app = await NestFactory.createApplicationContext(root, { logger });
  const manager = app.get(CacheManager);
  const cache = manager.getCache('c');
  const errors = [];
  manager.on('error', ({ error }) => errors.push(error.message));
  const commands = {
    errors: () => errors,
    tryPut: (key, value) => cache.put(key, value).catch((error) => errors.push(error.message)),
    warnings: () => warnings,
    close: () => app.close(),
    // On a busy machine the check of the file can outlast the boot.
    async ready() {
      do {
        errors.length = 0;
        await sleep(20);
        await cache.has('ready');
      } while (errors.length > 0);
    },
    churn() {
      void (async () => {
        for (let round = 0; ; round++) {
          await cache.put(round % 20, String(round % 10).repeat(9_000));
          await new Promise(setImmediate);
        }
      })();
    },
  };
  process.on('message', async ([name, ...args]) => {
    process.send({ result: await (commands[name] ?? cache[name]).apply(cache, args) });
  });
  process.send({});
}

void main();
