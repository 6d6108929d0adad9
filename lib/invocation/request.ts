/* The HTTP request of a cached handler, which carries the call's `Cache-Status` back to the interceptor. */
export const EXCHANGE = Symbol.for('nestjs-caching:exchange');

export interface HttpRequest {
  readonly socket?: unknown;
  readonly headers?: unknown;
  [EXCHANGE]?: Exchange;
}

/** What a request that has passed the interceptor carries. */
export interface Exchange {
  /** Our member of `Cache-Status`, until it is written. */
  status?: string;
  /** The field as it was last written, and its other members. */
  written?: { field: string; others: string };
}

/** The values of `Cache-Status` (RFC 9211). */
export const CacheStatus = {
  hit: 'nestjs-caching; hit',
  miss: 'nestjs-caching; fwd=miss',
  // Without `fwd-status`, this would say that the handler had answered with the response's status.
  stale: 'nestjs-caching; fwd=stale; fwd-status=500',
  bypass: 'nestjs-caching; fwd=bypass',
} as const;

/** Takes the hidden argument off if the router added it, and gives it if the interceptor saw it. */
export function takeRequest(args: unknown[], index: number | undefined): HttpRequest | undefined {
  if (index === undefined || args.length !== index + 1) return undefined;
  const request = args[index] as HttpRequest | undefined;
  if (request?.[EXCHANGE] !== undefined) return args.pop() as HttpRequest;
  if (request?.socket !== undefined && request.headers !== undefined) args.pop();
  return undefined;
}

export function setCacheStatus(request: HttpRequest | undefined, status: string): void {
  const exchange = request?.[EXCHANGE];
  if (exchange !== undefined) exchange.status = status;
}
