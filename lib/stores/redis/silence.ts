import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER } from '../../options/duration.js';
import type { ClientHolder } from './client-holder.js';
import type { Driver } from './driver.js';

const SILENCE_MS = 1_000;

/**
 * A server that is frozen or cut off closes no socket, so its client waits for good, even after a replica
 * has taken over. This follows one unanswered probe at a time, and has the holder look elsewhere.
 */
export class Silence {
  private isWatching = false;

  constructor(private readonly holder: ClientHolder) {}

  /** `ask` is a probe. It is tried on other clients too. */
  watch<T>(ask: (driver: Driver) => Promise<T>, key?: string): Promise<T> {
    const answer = ask(this.holder.ready(key));
    let isAnswered = false;
    const answered = (): void => void (isAnswered = true);
    answer.then(answered, answered);
    this.follow(ask, () => !isAnswered);
    return answer;
  }

  follow(ask: (driver: Driver) => Promise<unknown>, isSilent: () => boolean): void {
    const { holder } = this;
    const pause = (): Promise<void> =>
      sleep(Math.min(Math.max(SILENCE_MS, holder.settings.timeout), MAX_TIMER), undefined, {
        ref: false,
      });
    void pause().then(async () => {
      if (this.isWatching) return;
      this.isWatching = true;
      for (; isSilent() && !holder.isClosed; await pause()) {
        holder.followFailover();
        await holder.replaceIf(ask, isSilent);
      }
      this.isWatching = false;
    });
  }
}
