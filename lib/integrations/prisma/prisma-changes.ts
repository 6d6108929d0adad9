import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { readClient } from './client.js';
import { PrismaFollower } from './follower.js';

/** Gives the client as it is. `prismaChanges` follows any client, so new code does not need this. */
export function observePrisma<C extends object>(client: C): C {
  readClient(client, "observePrisma's argument");
  return client;
}

/**
 * Makes each tracked load depend on the rows or tables that it reads through this client, and voids them when a
 * write is committed. Caches also wait for its transactions. That holds for its extensions too, and for
 * every other client of the same schema, such as a replica's. Give it in the module's `changes` list.
 */
export function prismaChanges(client: object): ChangeSource {
  const given = readClient(client, "prismaChanges's argument");
  const source: FollowingSource = {
    hasTransactions: true,
    advice: 'Give prismaChanges the client that the method queries through.',
    follow: (sink) => new PrismaFollower(given._originalClient ?? given, sink),
  };
  return source;
}
