import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const require = createRequire(import.meta.url);

const VERSIONS = {
  6: { suffix: '', generator: 'engineType = "client"', datasource: 'url = env("DATABASE_URL")' },
  7: { suffix: '7', generator: '', datasource: '' },
};
export type PrismaVersion = keyof typeof VERSIONS;

/** Generates a client for the models in a file. Gives its folder, and its classes. */
export async function generatePrisma(
  models: string,
  version: PrismaVersion,
  provider = 'postgresql',
) {
  const { suffix, generator, datasource } = VERSIONS[version];
  const folder = await mkdtemp(join(tmpdir(), 'prisma-'));
  await mkdir(join(folder, 'node_modules/@prisma'), { recursive: true });
  const links = {
    prisma: `prisma${suffix}`,
    '@prisma/client': `@prisma/client${suffix}`,
    '@prisma/adapter-pg': `@prisma/adapter-pg${suffix}`,
    '@prisma/client-runtime-utils': '@prisma/client-runtime-utils',
  };
  for (const [name, installed] of Object.entries(links))
    await symlink(resolve('node_modules', installed), join(folder, 'node_modules', name));
  await writeFile(
    join(folder, 'schema.prisma'),
    `generator client {\n provider = "prisma-client-js"\n output = "client"\n previewFeatures = ["views"]\n ${generator}\n}
    datasource db {\n provider = "${provider}"\n ${datasource}\n}
    ${await readFile(models, 'utf8')}`,
  );
  await promisify(execFile)(
    process.execPath,
    [resolve('node_modules', links.prisma, 'build/index.js'), 'generate'],
    {
      cwd: folder,
      // With these, the command downloads no engine and looks for no update.
      env: {
        ...process.env,
        PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
        CHECKPOINT_DISABLE: '1',
      },
    },
  );
  const { PrismaClient, Prisma } = require(join(folder, 'client'));
  const { PrismaPg } = require(links['@prisma/adapter-pg']);
  return { folder, PrismaClient, Prisma, PrismaPg, remove: () => rm(folder, { recursive: true }) };
}

/** A connected client of `items.prisma`. */
export async function connectPrisma(connectionString: string) {
  const { PrismaClient, PrismaPg, remove } = await generatePrisma(
    'test/support/prisma/items.prisma',
    6,
  );
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
  const close = async () => {
    await prisma.$disconnect();
    await remove();
  };
  return { prisma, close };
}
