/* Nest's metadata that has no public accessor. The keys and shapes are the same in Nest 10, 11 and 12. */
import 'reflect-metadata';

export const ROUTE_ARGS = '__routeArguments__';
export const ROUTE_METHOD = 'method';

/** The part of a route argument's key before the colon. */
export const RouteArg = { request: '0', response: '1', next: '2' } as const;

export type RouteArgs = Record<string, { index: number; data?: unknown; pipes?: unknown[] }>;

/** The tokens that a class names in `@Inject()`, on constructor parameters and on properties. */
export function injectedTokensOf(type: object): unknown[] {
  const parameters = Reflect.getMetadata('self:paramtypes', type) as
    { param: unknown }[] | undefined;
  const properties = Reflect.getMetadata('self:properties_metadata', type) as
    { type: unknown }[] | undefined;
  return [
    ...(parameters ?? []).map(({ param }) => param),
    ...(properties ?? []).map(({ type }) => type),
  ];
}
