/** What went wrong. Codes are stable; messages are not. */
export type CachingErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_CONFIG_FILE'
  | 'INVALID_DECORATOR'
  | 'UNKNOWN_CACHE'
  | 'KEY_CLASH'
  | 'INVALID_KEY'
  | 'INVALID_EXPRESSION'
  | 'EXPRESSION_FAILED'
  | 'WRONG_RESULT_KIND'
  | 'UNSTORABLE_VALUE'
  | 'UNREADABLE_ENTRY'
  | 'STORE_UNAVAILABLE'
  | 'STORE_SLOW'
  | 'LISTENER_FAILED';

/** Every error that the library raises or reports. Its message never holds a cached value. */
export class CachingError extends Error {
  override readonly name = 'CachingError';

  constructor(
    readonly code: CachingErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** Quotes a user's text for a message: on one line, and cut short. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}

/** The message of whatever was thrown, which may come from another realm or be no error at all. */
export function messageOf(thrown: unknown): string {
  const { message, code, name } = Object(thrown) as Record<string, unknown>;
  const text = [message, code, name, thrown].find(
    (part) => typeof part === 'string' && part !== '',
  );
  return (text as string | undefined) ?? 'unknown error';
}

/** Puts the place in front of one of our errors. A user's own error passes unchanged. */
export function locate(thrown: unknown, where: string, separator = ': '): unknown {
  if (!(thrown instanceof CachingError)) return thrown;
  return new CachingError(thrown.code, where + separator + thrown.message, { cause: thrown.cause });
}

/** Whether this is an `HttpException` below 500, from whichever copy of Nest: an answer, and not a failure. */
export function isClientError(error: unknown): boolean {
  const exception = Object(error) as { getStatus?: () => number };
  return typeof exception.getStatus === 'function' && exception.getStatus() < 500;
}
