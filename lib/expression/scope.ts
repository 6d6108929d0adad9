/** One call of a method, as an expression sees it. */
export interface Scope {
  readonly args: readonly unknown[];
  /** May be a getter that throws, so it is read only when evaluation reaches `#result`. */
  readonly result: unknown;
  readonly target: unknown;
  readonly methodName: string;
  readonly request: unknown;
}
