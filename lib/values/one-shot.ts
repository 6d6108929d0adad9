// Everything here goes by shape, since instanceof fails across realms and package copies.

/** Whether a result is something to read or wait for, and so no value to keep. */
export function isOneShot(value: unknown): boolean {
  return typeof value === 'object' && value !== null && (isConsumable(value) || isDeferred(value));
}

/** Whether the first reader uses it up, so that not even sharing it would work. */
export function isConsumable(value: object): boolean {
  return (
    isNodeStream(value) ||
    isWebStream(value) ||
    isIterator(value) ||
    isStreamableFile(value) ||
    ('bodyUsed' in value && can(value, 'arrayBuffer'))
  );
}

/** Whether it is a promise or an Observable. */
export function isDeferred(value: object): boolean {
  return can(value, 'then') || (can(value, 'subscribe') && can(value, 'pipe'));
}

function isNodeStream(value: object): boolean {
  return 'on' in value && (can(value, 'pipe') || can(value, 'write')) && can(value, 'on');
}

function isWebStream(value: object): boolean {
  return (
    can(value, 'getReader') ||
    can(value, 'getWriter') ||
    ('writable' in value &&
      'readable' in value &&
      can(Object(value.readable) as object, 'getReader'))
  );
}

function isIterator(value: object): boolean {
  return (Symbol.iterator in value || Symbol.asyncIterator in value) && can(value, 'next');
}

function isStreamableFile(value: object): boolean {
  return can(value, 'getStream') && can(value, 'getHeaders');
}

// Asking with `in` first spares a Proxy that answers, or throws on, every read.
function can(value: object, method: string): boolean {
  return method in value && typeof (value as Record<string, unknown>)[method] === 'function';
}
