import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import mongoose from 'mongoose';
import { type Binary, onPath } from './binary.js';
import { freePort, HOST, launch, until } from './process.js';

/** Debian has no package of it. */
export function findMongod(): Binary | Error {
  const path = process.env.WITHOUT_SERVERS ? undefined : onPath('mongod');
  return path ? { path, env: process.env } : new Error('Put mongod on the PATH.');
}

/** A replica set of one member, since transactions need a replica set. */
export async function startMongo() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'mongo-'));
  const port = await freePort();
  const server = await launch(
    findMongod() as Binary,
    `--dbpath ${folder} --bind_ip ${HOST} --port ${port} --nounixsocket --replSet tests --wiredTigerCacheSizeGB 0.25 --setParameter enableTestCommands=1`.split(
      ' ',
    ),
    /Waiting for connections/,
  );
  const url = `mongodb://${HOST}:${port}/blog?directConnection=true`;
  const client = await new mongoose.mongo.MongoClient(url).connect();
  const admin = client.db('admin');
  await admin.command({
    replSetInitiate: { _id: 'tests', members: [{ _id: 0, host: `${HOST}:${port}` }] },
  });
  await until(async () => (await admin.command({ hello: 1 })).isWritablePrimary, 30_000);
  await client.close();
  return {
    url,
    stop: () => server.kill().then(() => fs.rmSync(folder, { recursive: true, force: true })),
  };
}
