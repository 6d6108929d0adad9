import { setTimeout as sleep } from 'node:timers/promises';
import type { RedisServer } from '../../test/support/servers/redis.js';
import { App, type Urls } from './app.js';
import type { History } from './history.js';

const OUTAGE = 5_000;

export interface Fault {
  name: string;
  /** Resolves once what it broke runs again. */
  inject(): Promise<void>;
}

/** Only the last of `apps` is ever killed, and its successor takes its place. */
export function faults(redis: RedisServer, apps: App[], urls: Urls, history: History): Fault[] {
  return [
    {
      name: 'freeze Redis',
      async inject() {
        const back = history.outage();
        redis.freeze();
        await sleep(OUTAGE);
        redis.thaw();
        back();
      },
    },
    {
      name: 'kill Redis',
      async inject() {
        const back = history.outage();
        await redis.kill();
        await sleep(OUTAGE);
        await redis.restart();
        back();
      },
    },
    {
      name: 'kill a process',
      async inject() {
        const last = apps.length - 1;
        await apps[last].kill();
        apps[last] = await App.start(apps[last].name, urls);
      },
    },
  ];
}
