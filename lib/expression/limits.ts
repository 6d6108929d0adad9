/** Characters in an expression. */
export const MAX_LENGTH = 10_000;

/** Levels of brackets and prefix operators in an expression, and of a value that is compared or printed. */
export const MAX_NESTING = 100;

/** Characters or bits that one repetition, padding or power may make, since an argument can set the count. */
export const MAX_GROWTH = 100_000;

/** Characters that one replacement or join may add, since it multiplies the sizes of two values. */
export const MAX_ADDED = 1_000_000;
