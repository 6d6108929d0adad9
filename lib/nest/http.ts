/*
 * A cached handler needs its request, and AsyncLocalStorage would slow every promise in the app. So
 * the handler gets one more `@Req()` parameter, past its own. Pipes skip it, OpenAPI ignores it, and
 * it is taken off again before the method runs.
 */
import type { CallHandler } from '@nestjs/common';
import { type Observable, tap } from 'rxjs';
import type { Plan } from '../invocation/plan.js';
import { type Exchange, EXCHANGE, type HttpRequest } from '../invocation/request.js';
import { CachingError } from '../util/errors.js';
import { ROUTE_ARGS, ROUTE_METHOD, RouteArg, type RouteArgs } from './nest-internals.js';

const HIDDEN = Symbol.for('nestjs-caching:hidden-request');

/** What Express's response and Fastify's reply have in common. */
interface HttpResponse {
  readonly headersSent?: boolean;
  getHeader(name: string): string | string[] | undefined;
  header(name: string, value: string): unknown;
}

export function isRouteHandler(prototype: object, name: string | symbol): boolean {
  return Reflect.hasMetadata(ROUTE_METHOD, Reflect.get(prototype, name) as object);
}

function routeArgsOf(type: object, name: string | symbol): RouteArgs {
  return (Reflect.getMetadata(ROUTE_ARGS, type, name) as RouteArgs | undefined) ?? {};
}

/** Where the hidden parameter is, if this app or another in the process has declared it. */
export function requestParameterOf(prototype: object, name: string | symbol): number | undefined {
  return Object.values(routeArgsOf(prototype.constructor, name)).findLast((arg) => HIDDEN in arg)
    ?.index;
}

/** Gives the index of the hidden parameter. */
export function declareRequestParameter(
  prototype: object,
  name: string | symbol,
  declared: number,
): number {
  const args = routeArgsOf(prototype.constructor, name);
  const known = requestParameterOf(prototype, name);
  if (known !== undefined && known >= declared) return known;

  // The parameter goes on the class that has the handler: OpenAPI would drop the parameters that a
  // subclass repeats.
  let owner = prototype;
  while (!Object.hasOwn(owner, name)) owner = Reflect.getPrototypeOf(owner) as object;
  const index = Math.max(declared, ...Object.values(args).map((arg) => arg.index + 1));
  const hidden = { [`${RouteArg.request}:${index}`]: { index, pipes: [], [HIDDEN]: true } };
  Reflect.defineMetadata(ROUTE_ARGS, { ...args, ...hidden }, owner.constructor, name);
  return index;
}

export function checkHandler(prototype: object, name: string | symbol, plan: Plan): void {
  if (plan.lookups.length === 0) return;
  const kinds = Object.entries(routeArgsOf(prototype.constructor, name))
    .filter(([, arg]) => !(HIDDEN in arg))
    .map(([key]) => key.split(':')[0]);
  if (kinds.includes(RouteArg.response) || kinds.includes(RouteArg.next)) {
    throw new CachingError(
      'INVALID_DECORATOR',
      '@Cacheable cannot go with @Res() or @Next(), since a hit would never touch the response. ' +
        'Return the body instead, or cache the provider that the handler calls.',
    );
  }
  if (kinds.includes(RouteArg.request) && plan.lookups.some(({ defaultKey }) => defaultKey)) {
    throw new CachingError(
      'INVALID_DECORATOR',
      '@Cacheable with @Req() needs a "key", since a request cannot be one. Name the parts that the result depends on.',
    );
  }
}

/**
 * Writes `Cache-Status` as the handler's result comes by, and no earlier: the field lists caches from
 * the origin outwards, so members that the handler passes on must come first.
 */
export function reportCacheStatus(
  request: HttpRequest,
  response: HttpResponse,
  next: CallHandler,
): Observable<unknown> {
  const exchange = (request[EXCHANGE] ??= {});
  const write = (): void => appendStatus(exchange, response);
  return next.handle().pipe(tap({ next: write, error: write, complete: write }));
}

function appendStatus(exchange: Exchange, response: HttpResponse): void {
  const { status, written } = exchange;
  if (status === undefined || response.headersSent) return;
  const present = [response.getHeader('Cache-Status') ?? []].flat().join(', ');
  // A handler that is retried replaces its member. One with our name may also be another service's.
  const others = present === written?.field ? written.others : present;
  const field = others ? `${others}, ${status}` : status;
  response.header('Cache-Status', field);
  exchange.written = { field, others };
  exchange.status = undefined;
}
