import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER } from '../../options/duration.js';
import { invalidOption } from '../../options/readers.js';
import type { StoreEvents } from '../cache-store.js';
import type { StoreSettings } from '../store-options.js';
import { CLIENTS, discard, driverOf, watch } from './clients.js';
import { type Driver, ignore, isCluster, redacted, unavailable } from './driver.js';
import { RedisCluster, slotOf } from './slots.js';

/** How often a client's state is polled. The clusters of node-redis have no event for being ready again. */
const READY_POLL_MS = 5;
/** A first connection may need DNS and TLS, and so take longer than any operation should. */
const LEAST_CONNECT_WAIT_MS = 1_500;
/**
 * How long a factory is waited for at first. This doubles each time, since a factory that waits for the
 * server holds a client that retries.
 */
const FIRST_FACTORY_PATIENCE_MS = 2_000;
/**
 * How often a replica is left at most. The address may lead to one for good, and every miss is refused
 * there.
 */
const LEAVE_REPLICA_EVERY_MS = 2_000;

const FAILOVER_POLL_MS = 1_000;
const SUCCESSOR_WAIT_MS = 3_000;
/** How long the old client has to answer after a new one has, in case the server has only thawed. */
const GRACE_MS = 100;

/** Keeps one app's client: watches a borrowed one, and makes, replaces and closes an owned one. */
export class ClientHolder {
  private readonly factory: (() => unknown) | undefined;
  private driver: Driver | undefined;
  /** The shards of the last client, if that was a cluster's. */
  cluster: RedisCluster | undefined;
  private nextFailoverPoll = 0;
  private successor?: Driver;
  private unwatch = ignore;
  private closed = false;
  /** The latest failure, until the next `connect`. */
  private failure: Error | undefined;
  private pendingCall: { readonly patientUntil: number } | undefined;
  private patience = FIRST_FACTORY_PATIENCE_MS;
  private nextLeave = 0;

  constructor(
    source: Driver | (() => unknown),
    private readonly events: StoreEvents,
    readonly settings: StoreSettings,
  ) {
    if (typeof source === 'function') this.factory = source;
    else this.hold(source);
  }

  /** Whether the client is known to be that of one server, and not of a cluster. */
  get isStandalone(): boolean {
    return this.driver?.cluster === false;
  }

  /**
   * The driver, if it can send now. It throws rather than let a command wait in an offline queue, to be
   * run at an unknown time.
   */
  ready(key?: string): Driver {
    const { driver } = this;
    if (driver?.state() === 'ready') {
      if (key === undefined || !isCluster(driver) || driver.reaches(slotOf(driver.keyPrefix + key)))
        return driver;
      throw unavailable('A master of the Redis cluster is not connected.');
    }
    throw unavailable(`The Redis client is ${this.closed ? 'closed' : 'not connected'}.`);
  }

  /** Waits for the client until it fails or time is up. Its attempt goes on regardless. */
  async connect(): Promise<void> {
    this.failure = undefined;
    if (this.factory && !this.closed) this.renew(this.factory);
    else if (this.driver?.state() === 'lazy') this.driver.connect().catch(ignore);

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

  /** Has a cluster's client look for a new master, at most once a second. */
  followFailover(): void {
    const { driver } = this;
    if (!driver || !isCluster(driver) || performance.now() < this.nextFailoverPoll) return;
    this.nextFailoverPoll = performance.now() + FAILOVER_POLL_MS;
    driver.followFailover(this.settings.prefix).catch(ignore);
  }

  /**
   * Makes another owned client, and takes that if it `works` while this one `isSilent`. Until then this
   * one stays, since other shards may be healthy, and a server that thaws runs its commands in order.
   */
  async replaceIf(
    works: (driver: Driver) => Promise<unknown>,
    isSilent: () => boolean,
  ): Promise<void> {
    const { factory, driver: old } = this;
    if (!factory || !old || this.closed) return;
    let isOver = false;
    const attempt = async (): Promise<void> => {
      const driver = driverOf(await factory());
      // A factory that gives the same client each time has it connected again.
      if (driver?.client === old.client)
        return isSilent() && !isCluster(old) ? this.release() : undefined;
      if (driver === undefined || isOver || this.closed) return driver && discard(driver);
      this.successor = driver;
      const stop = watch(driver.client, driver.errorEvents, ignore);
      if (driver.state() === 'lazy' || driver.state() === 'closed') await driver.connect();
      while (driver.state() !== 'ready' && !isOver)
        await sleep(READY_POLL_MS, undefined, { ref: false });
      if (!isOver) await works(driver);
      await sleep(GRACE_MS, undefined, { ref: false });
      if (isOver || this.closed || this.driver !== old || !isSilent()) return;
      this.successor = undefined;
      this.release();
      this.hold(driver);
      stop();
    };
    const patience = Math.max(SUCCESSOR_WAIT_MS, 2 * this.settings.timeout);
    await Promise.race([
      attempt().catch(ignore),
      sleep(Math.min(patience, MAX_TIMER), undefined, { ref: false }),
    ]);
    isOver = true;
    this.dropSuccessor();
  }

  get isClosed(): boolean {
    return this.closed;
  }

  get hasClient(): boolean {
    return this.driver !== undefined;
  }

  get isReady(): boolean {
    return this.driver?.state() === 'ready';
  }

  close(): void {
    this.closed = true;
    this.dropSuccessor();
    this.release();
  }

  private dropSuccessor(): void {
    if (this.successor) discard(this.successor);
    this.successor = undefined;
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
    const interrupted = (): void => this.events.interrupted?.();
    const stops = [
      watch(driver.client, driver.changeEvents, interrupted),
      watch(driver.client, driver.errorEvents, (error) =>
        this.events.failed((this.failure = redacted(error))),
      ),
    ];
    this.unwatch = () => stops.forEach((stop) => stop());
    this.cluster = isCluster(driver)
      ? new RedisCluster(driver, this.settings.prefix, interrupted)
      : undefined;
    if (this.factory) interrupted();
  }

  private release(): void {
    if (this.driver && this.factory) discard(this.driver);
    this.unwatch();
    this.driver = undefined;
  }
}
