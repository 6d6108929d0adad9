import type { LogLine } from '../support/app.js';

export const PLATFORMS = ['express', 'fastify'] as const;
export const HIT = 'nestjs-caching; hit';
export const MISS = 'nestjs-caching; fwd=miss';

export async function call(url: string, headers: Record<string, string> = {}, method = 'GET') {
  const response = await fetch(url, { method, headers });
  const text = await response.text();
  const isJson = response.headers.get('content-type')?.includes('json');
  return {
    status: response.status,
    cacheStatus: response.headers.get('cache-status'),
    body: isJson ? JSON.parse(text) : text,
  };
}

export const problems = (logs: LogLine[]) =>
  logs.filter(({ level }) => level === 'warn' || level === 'error').map(({ message }) => message);

/** Matches a `CachingError` with this code whose message holds every part. */
export function cachingError(code: string, ...parts: string[]) {
  const escape = (part: string) => part.replace(/[^\w\s]/g, '\\$&');
  const message = new RegExp(parts.map((part) => `(?=.*${escape(part)})`).join(''), 's');
  return { name: 'CachingError', code, message: expect.stringMatching(message) };
}

export function permutations<T>(items: T[]): T[][] {
  if (items.length <= 1) return [items];
  return items.flatMap((item, at) =>
    permutations(items.toSpliced(at, 1)).map((rest) => [item, ...rest]),
  );
}
