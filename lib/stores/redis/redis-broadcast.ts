import type { Broadcast } from '../cache-store.js';
import type { ClientHolder } from './client-holder.js';
import { discard } from './clients.js';
import { type Driver, redacted, type ServerDriver, unavailable } from './driver.js';

interface Subscription {
  readonly received: (message: string) => void;
  /** Until the server confirms the subscription, this rejects it instead. */
  lost: (error: Error) => void;
}

/** One connection that listens. It is never mended, since messages may have been missed meanwhile. */
interface SubscriberLink {
  readonly subscriptions: Map<string, Subscription>;
  readonly confirmations: Map<string, Promise<unknown>>;
  opened?: Promise<ServerDriver>;
  driver?: ServerDriver;
}

export class RedisBroadcast implements Broadcast {
  private link: SubscriberLink | undefined;

  constructor(private readonly holder: ClientHolder) {}

  async publish(channel: string, message: string): Promise<void> {
    const driver = this.holder.ready();
    const name = driver.keyPrefix + channel;
    await driver.send('publish', [name, message], name);
  }

  subscribe(channel: string, received: (message: string) => void, lost: () => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const main = this.holder.ready();
      const link: SubscriberLink = (this.link ??= {
        subscriptions: new Map(),
        confirmations: new Map(),
      });
      const subscription: Subscription = { received, lost: reject };
      link.subscriptions.set(channel, subscription);

      const confirmation = link.confirmations.get(channel) ?? this.listen(link, main, channel);
      link.confirmations.set(channel, confirmation);
      confirmation.then(
        () => {
          subscription.lost = () => lost();
          resolve();
        },
        (error) => {
          reject(redacted(error));
          this.drop(link, error);
        },
      );
    });
  }

  reset(): void {
    if (this.link) this.drop(this.link);
  }

  private async listen(link: SubscriberLink, main: Driver, channel: string): Promise<void> {
    const driver = await (link.opened ??= this.open(link, main));
    await driver.subscribe(main.keyPrefix + channel, (message) =>
      link.subscriptions.get(channel)?.received(message),
    );
    if (this.link !== link) throw ended();
  }

  /** Every node of a cluster hears every message, and a plain client tells when its socket drops. */
  private async open(link: SubscriberLink, main: Driver): Promise<ServerDriver> {
    const masters = await main.masters();
    if (this.link !== link) throw ended();
    const driver = (link.driver = masters[Math.floor(Math.random() * masters.length)].duplicate());
    driver.client.on('error', (error: unknown) => this.drop(link, error));
    for (const event of ['close', 'end', 'reconnecting']) {
      driver.client.on(event, () => this.drop(link));
    }
    await driver.connect();
    return driver;
  }

  private drop(link: SubscriberLink, error: unknown = ended()): void {
    if (this.link !== link) return;
    this.link = undefined;
    const subscriptions = [...link.subscriptions.values()];
    link.subscriptions.clear();
    if (link.driver) discard(link.driver);
    for (const { lost } of subscriptions) lost(redacted(error));
  }
}

function ended(): Error {
  return unavailable('The Redis connection for messages has ended.');
}
