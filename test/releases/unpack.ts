import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

/**
 * Unpacks what `npm pack` gave for a release, inside the checkout so that it finds its peers. Gives
 * the package's folder for the tests of the surrounding suite.
 */
export function useRelease(version: string): () => string {
  let folder: string;
  beforeAll(() => {
    mkdirSync('.servers', { recursive: true });
    folder = mkdtempSync(resolve('.servers', 'release-'));
    execFileSync('tar', ['-xzf', `test/releases/nestjs-caching-${version}.tgz`, '-C', folder]);
  });
  afterAll(() => rmSync(folder, { recursive: true }));
  return () => join(folder, 'package');
}
