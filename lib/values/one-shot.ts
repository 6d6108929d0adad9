// Everything here goes by shape, since instanceof fails across realms and package copies.
import { types } from 'node:util';

type OneShotMembers = Record<PropertyKey, unknown>;

/** Whether a result is something to read or wait for, and so no value to keep. */
export function isOneShot(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const members = membersOf(value);
  return consumes(members) || defers(members);
}

/** Whether the first reader uses it up, so that not even sharing it would work. */
export function isConsumable(value: object): boolean {
  return consumes(membersOf(value));
}

/** Whether it is a promise or an Observable. */
export function isDeferred(value: object): boolean {
  return defers(membersOf(value));
}

function consumes(value: OneShotMembers): boolean {
  return (
    isNodeStream(value) ||
    isWebStream(value) ||
    ((is(value[Symbol.iterator]) || is(value[Symbol.asyncIterator])) && is(value.next)) ||
    (is(value.getStream) && is(value.getHeaders)) ||
    (is(value.arrayBuffer) && 'bodyUsed' in value)
  );
}

function defers(value: OneShotMembers): boolean {
  return is(value.then) || (is(value.subscribe) && is(value.pipe));
}

function isNodeStream(value: OneShotMembers): boolean {
  return 'on' in value && (is(value.pipe) || is(value.write)) && is(value.on);
}

function isWebStream(value: OneShotMembers): boolean {
  return (
    is(value.getReader) ||
    is(value.getWriter) ||
    ('writable' in value && is(membersOf(Object(value.readable) as object).getReader))
  );
}

const is = (method: unknown): boolean => typeof method === 'function';

/** A Proxy may answer, or throw on, every read, so it is asked with `in` first. */
function membersOf(value: object): OneShotMembers {
  if (!types.isProxy(value)) return value as OneShotMembers;
  return new Proxy(
    {},
    {
      has: (_, key) => key in value,
      get: (_, key) => (key in value ? (value as OneShotMembers)[key] : undefined),
    },
  );
}
