import { AppModule } from '../../sample-app/app.module.js';
import { serve } from '../support/app.js';

export const HIT = 'nestjs-caching; hit';
export const MISS = 'nestjs-caching; fwd=miss';

/** Serves the app, on those servers or else in memory, whatever the shell has set. */
export async function serveSample(redisUrl = '', databaseUrl = '') {
  // This is the test file's own copy of the environment.
  Object.assign(process.env, { REDIS_URL: redisUrl, DATABASE_URL: databaseUrl });
  return serve({ caching: false, imports: [AppModule] });
}

/** Starts the app. Each reply comes with the SQL that was logged while it was made. */
export async function start(redisUrl?: string, databaseUrl?: string) {
  const { url, logs } = await serveSample(redisUrl, databaseUrl);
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
