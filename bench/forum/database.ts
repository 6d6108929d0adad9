/* A forum's tables on PostgreSQL, filled with members, posts, comments, tags and likes. */
import { DataSource, EntitySchema } from 'typeorm';
import type { Environment } from '../suite.js';

export const MEMBERS = 200;
export const POSTS = 1_000;

export interface Member {
  id: number;
  name: string;
  bio: string;
}

export interface Post {
  id: number;
  title: string;
  views: number;
  authorId: number;
  author: Member;
  tags: object[];
}

const id = { type: 'int', primary: true, generated: true } as const;
const toOne = (target: string) => ({ type: 'many-to-one', target, onDelete: 'CASCADE' }) as const;

export const Members = new EntitySchema<Member>({
  name: 'members',
  columns: { id, name: { type: 'text', unique: true }, bio: { type: 'text' } },
});
export const Tags = new EntitySchema<{ id: number; name: string }>({
  name: 'tags',
  columns: { id, name: { type: 'text' } },
});
export const Posts = new EntitySchema<Post>({
  name: 'posts',
  columns: {
    id,
    title: { type: 'text' },
    views: { type: 'int', default: 0 },
    authorId: { type: 'int' },
  },
  relations: {
    author: toOne('members'),
    tags: {
      type: 'many-to-many',
      target: 'tags',
      joinTable: {
        name: '_PostToTag',
        joinColumn: { name: 'A' },
        inverseJoinColumn: { name: 'B' },
      },
    },
  },
  indices: [{ columns: ['authorId'] }],
});
export const Comments = new EntitySchema<{ id: number; body: string; postId: number; post: Post }>({
  name: 'comments',
  columns: { id, body: { type: 'text' }, postId: { type: 'int' } },
  relations: { post: toOne('posts') },
  indices: [{ columns: ['postId'] }],
});
export const Likes = new EntitySchema<{
  postId: number;
  memberId: number;
  post: Post;
  member: Member;
}>({
  name: 'likes',
  columns: { postId: { type: 'int', primary: true }, memberId: { type: 'int', primary: true } },
  relations: { post: toOne('posts'), member: toOne('members') },
});

export const urlOf = (db: DataSource): string => (db.options as { url: string }).url;

let databases = 0;

/** Each call makes a database of its own. */
export async function openForum({ postgresUrl, prefix }: Environment): Promise<DataSource> {
  const url = new URL(postgresUrl);
  const admin = await new DataSource({ type: 'postgres', url: url.href }).initialize();
  url.pathname = `${prefix}_${databases++}`;
  await admin.query(`CREATE DATABASE "${url.pathname.slice(1)}"`);
  await admin.destroy();
  const entities = [Members, Tags, Posts, Comments, Likes];
  const db = await new DataSource({
    type: 'postgres',
    url: url.href,
    entities,
    synchronize: true,
  }).initialize();
  await db.query(`
    INSERT INTO members (name, bio) SELECT 'member' || n, 'Writes about databases.' FROM generate_series(1, ${MEMBERS}) n;
    INSERT INTO tags (name) SELECT 'tag' || n FROM generate_series(1, 30) n;
    INSERT INTO posts (title, "authorId") SELECT 'Post ' || n, 1 + n % ${MEMBERS} FROM generate_series(1, ${POSTS}) n;
    INSERT INTO "_PostToTag" SELECT id, 1 + (id + 7 * n) % 30 FROM posts, generate_series(1, 3) n;
    INSERT INTO comments (body, "postId") SELECT 'Comment ' || n, id FROM posts, generate_series(1, 10) n;
    INSERT INTO likes SELECT id, n FROM posts, generate_series(1, 5) n;
    ANALYZE`);
  return db;
}
