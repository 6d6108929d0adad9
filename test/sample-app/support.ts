import { AppModule } from '../../sample-app/app.module.js';
import { serve } from '../support/app.js';

export const HIT = 'nestjs-caching; hit';
export const MISS = 'nestjs-caching; fwd=miss';

/** Serves the app, on that Redis or else in memory, whatever the shell's `REDIS_URL` is. */
export async function serveSample(redisUrl = '') {
  const { REDIS_URL } = process.env;
  process.env.REDIS_URL = redisUrl;
  try {
    return await serve({ caching: false, imports: [AppModule] });
  } finally {
    if (REDIS_URL === undefined) delete process.env.REDIS_URL;
    else process.env.REDIS_URL = REDIS_URL;
  }
}

/** Starts the app. Each reply comes with the SQL that was logged while it was made. */
export async function start(redisUrl?: string) {
  const { url, logs } = await serveSample(redisUrl);
  return async (method: string, path: string, body?: string) => {
    logs.length = 0;
    const headers = body === undefined ? undefined : { 'content-type': 'application/json' };
    const response = await fetch(url + path, { method, headers, body });
    const text = await response.text();
    return {
      status: response.status,
      cacheStatus: response.headers.get('cache-status'),
      body: text === '' ? undefined : JSON.parse(text),
      sql: logs
        .map(({ message }) => message)
        .filter((line) => /^(SELECT|UPDATE|DELETE) /.test(line)),
    };
  };
}
