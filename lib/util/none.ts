/** The empty list, for code that runs on every call and need not make a new one. */
export const NONE: readonly never[] = [];
