import { CachingError, quote, type CachingErrorCode } from '../util/errors.js';

/** Throws for one place in an expression. `problem` continues a sentence that the expression begins. */
export type Fail = (problem: string, advice?: string) => never;

function failure(code: CachingErrorCode, source: string, at: number): Fail {
  return (problem, advice = '') => {
    const message = `${quote(source)} ${problem} (column ${at + 1}). ${advice.trim()}`;
    throw new CachingError(code, message.trimEnd());
  };
}

export function invalidAt(source: string, at: number): Fail {
  return failure('INVALID_EXPRESSION', source, at);
}

export function failedAt(source: string, at: number): Fail {
  return failure('EXPRESSION_FAILED', source, at);
}
