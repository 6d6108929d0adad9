import { asc, desc, and, eq, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { pgChanges } from 'nestjs-caching/pg';
import pg from 'pg';
import type { ForumData } from './data.js';

const members = pgTable('members', { id: serial(), name: text(), bio: text() });
const tags = pgTable('tags', { id: serial(), name: text() });
const posts = pgTable('posts', {
  id: serial(),
  title: text(),
  views: integer(),
  authorId: integer(),
});
const tagged = pgTable('_PostToTag', { postId: integer('A'), tagId: integer('B') });
const comments = pgTable('comments', { id: serial(), body: text(), postId: integer() });
const likes = pgTable('likes', { postId: integer(), memberId: integer() });
const ofPosts = relations(posts, ({ one, many }) => ({
  author: one(members, { fields: [posts.authorId], references: [members.id] }),
  tags: many(tagged),
}));
const ofTagged = relations(tagged, ({ one }) => ({
  post: one(posts, { fields: [tagged.postId], references: [posts.id] }),
  tag: one(tags, { fields: [tagged.tagId], references: [tags.id] }),
}));

export function onDrizzle(connectionString: string): ForumData {
  const db = drizzle(new pg.Pool({ connectionString }), {
    schema: { members, tags, posts, tagged, ofPosts, ofTagged },
  });
  return {
    changes: () => [pgChanges(pg)],
    reads: {
      member: (id) => db.query.members.findFirst({ where: eq(members.id, id) }),
      named: (id) => db.query.members.findFirst({ where: eq(members.name, `member${id}`) }),
      post: (id) =>
        db.query.posts.findFirst({
          where: eq(posts.id, id),
          with: { author: true, tags: { with: { tag: true }, orderBy: asc(tagged.tagId) } },
        }),
      comments: (id) =>
        db.select().from(comments).where(eq(comments.postId, id)).orderBy(comments.id),
      page: async (id) => [
        await db
          .select()
          .from(posts)
          .where(eq(posts.authorId, id))
          .orderBy(desc(posts.id))
          .limit(5),
        await db.$count(posts, eq(posts.authorId, id)),
      ],
      likes: (id) => db.$count(likes, eq(likes.postId, id)),
    },
    writes: {
      editMember: (id, bio) => db.update(members).set({ bio }).where(eq(members.id, id)),
      editPost: (id, title) => db.update(posts).set({ title }).where(eq(posts.id, id)),
      view: (id) =>
        db
          .update(posts)
          .set({ views: sql`${posts.views} + 1` })
          .where(eq(posts.id, id)),
      addPost: (authorId) => db.insert(posts).values({ authorId, title: 'New' }).returning(),
      comment: async (postId) =>
        (await db.insert(comments).values({ postId, body: 'New' }).returning())[0].id,
      uncomment: (id) => db.delete(comments).where(eq(comments.id, id)),
      like: (postId, memberId) => db.insert(likes).values({ postId, memberId }),
      unlike: (postId, memberId) =>
        db.delete(likes).where(and(eq(likes.postId, postId), eq(likes.memberId, memberId))),
    },
  };
}
