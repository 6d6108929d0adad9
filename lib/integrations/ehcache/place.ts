import { CachingError } from '../../util/errors.js';

/** A spot in a file. Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** The place just after `text`, which is how the file begins. */
export function placeAfter(file: string, text: string): Place {
  const lines = text.split(/\r\n?|\n/);
  return { file, line: lines.length, column: lines[lines.length - 1].length + 1 };
}

export function invalidFile(where: Place | string, message: string, cause?: unknown): CachingError {
  const place = typeof where === 'string' ? where : `${where.file}:${where.line}:${where.column}`;
  return new CachingError('INVALID_CONFIG_FILE', `${place}: ${message}`, { cause });
}
