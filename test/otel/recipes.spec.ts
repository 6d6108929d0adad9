import { readFileSync } from 'node:fs';
import { serve } from '../support/app.js';
import { HealthModule } from './health.recipe.js';
import { MetricsModule } from './prometheus.recipe.js';
import { deadStore } from './support.js';

it('the page links the recipes that are tested', () => {
  const page = readFileSync('docs/operating.md', 'utf8');
  expect(page).toContain('../test/otel/prometheus.recipe.ts');
  expect(page).toContain('../test/otel/health.recipe.ts');
});

describe.each(['express', 'fastify'] as const)('on %s', (platform) => {
  it('serves Prometheus', async () => {
    const { url, manager } = await serve({ platform, imports: [MetricsModule] });
    for (let call = 0; call < 3; call++)
      await manager.getCache(platform).getOrLoad('secret', () => 1);
    const text = await (await fetch(`${url}/metrics`)).text();
    expect(text).toMatch(new RegExp(`^cache_hits_total\\{cache="${platform}".*\\} 2$`, 'm'));
    expect(text).not.toContain('secret');
    const documented = readFileSync('docs/operating.md', 'utf8').match(
      /\bcache_(?!load_time(\(|_seconds))\w+/g,
    )!;
    for (const name of documented) expect(text).toContain(`\n${name}{`);
  });

  it('is healthy while the stores answer', async () => {
    const caching = { caches: { users: {} } };
    const { url } = await serve({ platform, caching, imports: [HealthModule] });
    expect((await fetch(`${url}/health`)).status).toBe(200);
  });

  it('names the caches whose store is down', async () => {
    const caching = { caches: { users: {}, orders: { store: deadStore } } };
    const { url } = await serve({ platform, caching, imports: [HealthModule] });
    const response = await fetch(`${url}/health`);
    expect(response.status).toBe(503);
    expect(await response.json()).toMatchObject({ error: { caches: { failing: ['orders'] } } });
  });
});
