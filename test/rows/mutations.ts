import { TableFacts } from '../../lib/tracking/row-rules.js';

export const KINDS = ['k=v', 'k+', 'k?', 'k-', '+', '-', '.c'];

/** Takes each kind of fact out in turn, on the writer's side or on the reader's, and expects the run to find a stale hit. */
export function failsWithout(
  method: 'announce' | 'dependOn',
  kinds: string[],
  run: () => Promise<unknown>,
) {
  it.each(kinds)(
    `goes stale if it does not ${method} %s`,
    async (missing) => {
      const original = (TableFacts.prototype as any)[method];
      // A spy would keep every call.
      (TableFacts.prototype as any)[method] = function (this: unknown, ...args: unknown[]) {
        if (args[0] !== missing) original.apply(this, args);
      };
      await expect(
        run().finally(() => ((TableFacts.prototype as any)[method] = original)),
      ).rejects.toThrow('Stale');
    },
    300_000,
  );
}
