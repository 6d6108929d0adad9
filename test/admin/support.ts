import { CachingAdminModule, type CachingAdminOptions } from 'nestjs-caching/admin';
import { serve, type ServeOptions } from '../support/app.js';

export const PLATFORMS = ['express', 'fastify'] as const;

/** Serves the admin routes under the global prefix `api`, by default to anyone. */
export async function serveAdmin(
  { imports = [], setup, ...options }: ServeOptions,
  admin: CachingAdminOptions = { allowUnauthenticated: true },
) {
  const served = await serve({
    ...options,
    imports: [CachingAdminModule.register(admin), ...imports],
    setup: (app) => {
      app.setGlobalPrefix('api');
      return setup?.(app);
    },
  });
  const send = async (method: string, path: string, sent?: Record<string, string>) => {
    const response = await fetch(`${served.url}/api/${path}`, { method, headers: sent });
    const { status, headers } = response;
    const text = await response.text();
    const body = headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined;
    return { status, headers, text, body };
  };
  const remove = async (path: string) => (await send('DELETE', path)).status;
  return { ...served, send, remove };
}
