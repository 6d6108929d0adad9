import { until } from '../support/servers/process.js';
import type { Link } from '../support/servers/proxy.js';
import { describeRedis } from '../support/servers/redis.js';
import { untilCaching, useRedis, within, WRITES } from './support.js';

/** Lets so many requests through, and puts the link in that mode for the next. */
function failAfter(link: Link, requests: number, mode: Link['mode']) {
  const fault = { struck: false };
  let { sent } = link;
  Object.defineProperty(link, 'sent', {
    get: () => sent,
    set(text: string) {
      sent = text;
      if (requests-- > 0) return;
      link.mode = mode;
      fault.struck = true;
    },
  });
  return fault;
}

// ioredis sends again, after reconnecting, whatever it had no reply to.
describeRedis.each([
  ['that never arrived', 'silent'],
  ['that was carried out already', 'swallow'],
] as const)('a resent command %s', (_, mode) => {
  const redis = useRedis();

  it('does not make a load wait for its own lease', async () => {
    const app = await redis.appBehindProxy({ client: 'ioredis', loadWait: '1m' });
    await app.rows.find(2);
    // The lookup comes before the claim.
    const fault = failAfter(app.proxy.links[0], 1, mode);
    const call = app.rows.find(3);
    await until(() => fault.struck);
    await until(async () => mode === 'silent' || (await redis.keys()).includes('caching:rows:3'));
    app.proxy.cut();
    expect(await within(3_000, call)).toBe('old');
  });

  describe.each(['find', 'put'] as const)('at any step of the %s', (method) => {
    // Only what `find` stores has the tag.
    const writes = WRITES.filter((write) => method === 'find' || write !== 'tag');

    it.each(writes)('does not undo the %s by another process', async (write) => {
      const other = await redis.app();
      const app = await redis.appBehindProxy({ client: 'ioredis' });
      let step = 0;
      for (; ; step++) {
        await other.rows.clear(1, 'old');
        await untilCaching(app);
        const fault = failAfter(app.proxy.links[0], step, mode);
        let done = false;
        const call = (method === 'put' ? app.rows.put(1, 'old') : app.rows.find(1)).finally(
          () => (done = true),
        );
        await until(() => fault.struck || done);
        if (!fault.struck) break;

        await other.rows[write](1);
        app.proxy.cut();
        await call;
        await untilCaching(app);
        // A put that was held up before its body ran is the later write.
        const current = method === 'put' && step === 0 ? 'old' : 'new';
        expect(app.rows.table.get(1)).toBe(current);
        expect([undefined, current]).toContain(await other.cache.get(1));
      }
      expect(step).toBeGreaterThanOrEqual(method === 'put' ? 2 : 3);
    });
  });
});
