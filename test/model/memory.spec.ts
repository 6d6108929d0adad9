import { jest } from '@jest/globals';
import { LogCheckpoint } from '../../lib/backends/write-log.js';
import { LocalLeases } from '../../lib/backends/leases.js';
import { checkInterleavings } from './interleavings.js';

afterEach(() => jest.restoreAllMocks());

describe('random interleavings on memory', () => {
  it.each([{}, { maxEntries: 2 }, { refreshAfter: '10s', staleIfError: '1h' }])(
    'never give an outdated row, with %j',
    async (options) => {
      const { hits, puts } = await checkInterleavings(() => options, 1_000);
      expect(Math.min(hits, puts)).toBeGreaterThan(200);
    },
  );

  it('fail once a fill no longer checks its lease', async () => {
    jest.spyOn(LocalLeases.prototype, 'redeem').mockImplementation(function (
      this: LocalLeases,
      lease,
    ) {
      this.release(lease);
      return true;
    });
    await expect(checkInterleavings(() => ({}), 1_000)).rejects.toThrow('Property failed');
  });

  it('fail once the write log is no longer checked', async () => {
    jest.spyOn(LogCheckpoint.prototype, 'isUnchangedIn').mockReturnValue(true);
    await expect(checkInterleavings(() => ({}), 1_000)).rejects.toThrow('Property failed');
  });
});
