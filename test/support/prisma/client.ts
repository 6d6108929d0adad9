import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { PrismaPg } from '@prisma/adapter-pg';

const require = createRequire(import.meta.url);

/** Generates the client of `schema.prisma`, and connects it. */
export async function connectPrisma(connectionString: string) {
  const output = await mkdtemp(join(tmpdir(), 'prisma-'));
  const schema = fileURLToPath(new URL('schema.prisma', import.meta.url));
  await promisify(execFile)(
    process.execPath,
    [require.resolve('prisma/build/index.js'), 'generate', '--schema', schema],
    {
      // With these, the command downloads no engine and looks for no update.
      env: {
        ...process.env,
        PRISMA_OUTPUT: output,
        PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
        CHECKPOINT_DISABLE: '1',
      },
    },
  );
  const { PrismaClient } = require(output);
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
  const close = async () => {
    await prisma.$disconnect();
    await rm(output, { recursive: true });
  };
  return { prisma, close };
}
