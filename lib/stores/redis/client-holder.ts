import { setTimeout as sleep } from 'node:timers/promises';
import { invalidOption } from '../../options/readers.js';
import type { StoreEvents } from '../cache-store.js';
import type { StoreSettings } from '../store-options.js';
import { CLIENTS, driverOf, watchErrors } from './clients.js';
import { type Driver, ignore, redacted, unavailable } from './driver.js';

/** Polled, because the clusters of node-redis have no event for being ready again. */
const READY_POLL_MS = 5;
/** A first connection may need DNS and TLS, and so take longer than any operation should. */
const LEAST_CONNECT_WAIT_MS = 1_500;
/** It doubles each time, since a factory that waits for the server holds a client that retries. */
const FIRST_FACTORY_PATIENCE_MS = 2_000;
/** The address may lead to a replica for good, and every miss is refused there. */
const LEAVE_REPLICA_EVERY_MS = 2_000;

/** Keeps one app's client: watches a borrowed one, and makes, replaces and closes an owned one. */
export class ClientHolder {
  private readonly factory: (() => unknown) | undefined;
  private driver: Driver | undefined;
  private unwatch = ignore;
  private closed = false;
  /** The latest, until the next `connect`. */
  private failure: Error | undefined;
  private pendingCall: { readonly patientUntil: number } | undefined;
  private patience = FIRST_FACTORY_PATIENCE_MS;
  private nextLeave = 0;

  constructor(
    source: Driver | (() => unknown),
    private readonly events: StoreEvents,
    private readonly settings: StoreSettings,
  ) {
    if (typeof source === 'function') this.factory = source;
    else this.hold(source);
  }

  /** Whether it is known to be one server, as opposed to a cluster. */
  get isStandalone(): boolean {
    return this.driver?.cluster === false;
  }

  /** Throws rather than let a command wait in an offline queue, to be run who knows when. */
  ready(): Driver {
    if (this.driver?.state() === 'ready') return this.driver;
    throw unavailable(`The Redis client is ${this.closed ? 'closed' : 'not connected'}.`);
  }

  /** Waits for the client until it fails or time is up. Its attempt goes on regardless. */
  async connect(): Promise<void> {
    this.failure = undefined;
    if (this.factory && !this.closed) this.renew(this.factory);
    else if (this.driver?.state() === 'lazy') this.driver.connect().catch(ignore);
    void this.driver?.followFailover?.(`${this.settings.prefix}#probe`);

    const deadline = performance.now() + Math.max(this.settings.timeout, LEAST_CONNECT_WAIT_MS);
    while (this.underWay() && performance.now() < deadline) {
      await sleep(READY_POLL_MS);
      this.throwFailure();
    }
    this.ready();
  }

  /**
   * After a failover the address leads to the new master, but an open connection stays with the old
   * one, now a replica. So an owned client is given up, for the next `connect` to make another.
   */
  leaveReplica(): void {
    if (!this.factory || this.driver?.cluster || performance.now() < this.nextLeave) return;
    this.nextLeave = performance.now() + LEAVE_REPLICA_EVERY_MS;
    this.release();
  }

  close(): void {
    this.closed = true;
    this.release();
  }

  private underWay(): boolean {
    if (this.closed) return false;
    return this.driver ? this.driver.state() === 'connecting' : this.pendingCall !== undefined;
  }

  private throwFailure(): void {
    if (this.failure && !this.closed && this.driver?.state() !== 'ready') throw this.failure;
  }

  private renew(factory: () => unknown): void {
    if (this.driver?.state() === 'closed') this.release();
    if (this.driver) return;
    if (this.pendingCall) {
      if (performance.now() < this.pendingCall.patientUntil) return;
      this.patience *= 2;
    }
    const call = (this.pendingCall = { patientUntil: performance.now() + this.patience });
    void new Promise((resolve) => resolve(factory()))
      .then(
        (made) => this.adopt(made),
        (error) => Promise.reject(redacted(error)),
      )
      .catch((error: Error) => (this.failure = error))
      .finally(() => {
        if (this.pendingCall === call) this.pendingCall = undefined;
      });
  }

  private adopt(made: unknown): void {
    const driver = driverOf(made);
    if (!driver) throw invalidOption("The result of redisStore's factory", CLIENTS, made);
    if (driver.client === this.driver?.client) return;
    if (this.closed || this.driver) return discard(driver);

    this.hold(driver);
    this.patience = FIRST_FACTORY_PATIENCE_MS;
    const state = driver.state();
    if (state === 'lazy' || state === 'closed') {
      driver.connect().catch((error) => (this.failure ??= redacted(error)));
    }
  }

  private hold(driver: Driver): void {
    this.driver = driver;
    this.unwatch = watchErrors(driver, (error) =>
      this.events.failed((this.failure = redacted(error))),
    );
  }

  private release(): void {
    if (this.driver && this.factory) discard(this.driver);
    this.unwatch();
    this.driver = undefined;
  }
}

/** A client may still emit errors after it is closed, and one that nobody hears ends the process. */
export function discard(driver: Driver): void {
  watchErrors(driver, ignore);
  driver.destroy();
}
