import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describeRedis, startRedis, startReplica } from '../support/servers/redis.js';
import { own } from './support.js';

const APP = fileURLToPath(new URL('replica.fixture.js', import.meta.url));

describeRedis('an address that leads to a replica', () => {
  // In a process of its own, since jest hides an unhandled rejection.
  it('fails evictions, and not the process', async () => {
    const replica = await own(startReplica(await own(startRedis())));
    const { stdout } = await promisify(execFile)(process.execPath, [APP, replica.url]);
    expect(stdout).toBe('200 refused\n');
  });
});
