import { DataSource } from 'typeorm';
import { nameOf } from './history.js';

/** Replaces the app's users with one for each id, at version 0. The caches are not told. */
export async function seed(url: string, ids: readonly number[]): Promise<void> {
  const database = await new DataSource({ type: 'postgres', url }).initialize();
  try {
    await database.query('TRUNCATE users');
    for (const id of ids) {
      await database.query(
        `INSERT INTO users (id, name, email, "passwordHash") VALUES ($1, $2, $3, '')`,
        [id, nameOf(id, 0), `${id}@example.com`],
      );
    }
  } finally {
    await database.destroy();
  }
}
