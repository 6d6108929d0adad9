import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const fixture = fileURLToPath(new URL('exit.fixture.js', import.meta.url));

describe('the process exits by itself', () => {
  it.each([
    ['after app.close()', 'closed', '1 1'],
    ['after app.close(), while a caller waits for a hung load', 'hung-load', '1 1'],
    ['with live entries in an app that is never closed', 'left-open', '1 1'],
    ['after a testing module fails to compile', 'failed-compile', 'UNKNOWN_CACHE'],
  ])('%s', async (_, scenario, output) => {
    const { stdout } = await promisify(execFile)(process.execPath, [fixture, scenario], {
      env: { ...process.env, FORCE_COLOR: '0' },
      timeout: 25_000,
    });
    expect(stdout.trim()).toBe(output);
  });
});
