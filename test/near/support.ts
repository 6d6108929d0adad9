import type { App } from '../outage/support.js';
import { until } from '../support/servers/process.js';
import type { Link, TcpProxy } from '../support/servers/proxy.js';

export type NearApp = App & { proxy: TcpProxy };

export const isSubscriber = (link: Link) => /subscribe/i.test(link.sent);
export const isMain = (link: Link) => !isSubscriber(link);

/** How often the app has asked the server for entries. */
export function readsOf({ proxy }: NearApp) {
  return proxy.links.flatMap(
    ({ sent }) => sent.match(/\r\nmget\s+\S+\s+(?!\S*#(sweep|probe))\S/gi) ?? [],
  ).length;
}

/** Waits until memory answers for the row with this value. */
export function untilNear(app: NearApp, id: number, value: string) {
  return until(async () => {
    const [reads, { hits }] = [readsOf(app), app.cache.stats()];
    const found = await app.rows.find(id);
    return found === value && app.cache.stats().hits > hits && readsOf(app) === reads;
  });
}
