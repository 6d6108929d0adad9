import { DataSource } from 'typeorm';
import { nameOf } from './history.js';

/** The user whom only a process that is about to be killed renames. */
export const VICTIM = 1_000;

/** Replaces the app's users with one for each id, at version 0, each with a post. The caches are not told. */
export async function seed(url: string, ids: readonly number[]): Promise<void> {
  const database = await new DataSource({ type: 'postgres', url }).initialize();
  try {
    await database.query('TRUNCATE users CASCADE');
    for (const id of [...ids, VICTIM]) {
      await database.query(
        `INSERT INTO users (id, name, email, "passwordHash") VALUES ($1, $2, $3, '')`,
        [id, id === VICTIM ? 'victim' : nameOf(id, 0), `${id}@example.com`],
      );
    }
    await database.query(`INSERT INTO posts (title, "authorId") SELECT 'post', id FROM users`);
  } finally {
    await database.destroy();
  }
}
