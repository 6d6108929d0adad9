import { fileURLToPath } from 'node:url';
import { prismaChanges } from 'nestjs-caching/prisma';
import { generatePrisma } from '../../test/support/prisma/client.js';
import type { ForumData } from './data.js';

type Model = Record<
  'findUnique' | 'findMany' | 'count' | 'create' | 'update' | 'delete',
  (args: object) => PromiseLike<{ id: number }>
>;
type Client = Record<'member' | 'post' | 'comment' | 'like', Model>;

interface Generated {
  PrismaClient: new (options: object) => Client;
  PrismaPg: new (options: object) => object;
  remove: () => Promise<void>;
}

export async function onPrisma(connectionString: string): Promise<ForumData> {
  process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
  const { PrismaClient, PrismaPg, remove } = (await generatePrisma(
    'bench/forum/forum.prisma',
    7,
  )) as Generated;
  const db = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
  // The first query loads the rest of the generated client.
  await db.member.count({});
  await remove();
  return {
    changes: () => [prismaChanges(db)],
    reads: {
      member: (id) => db.member.findUnique({ where: { id } }),
      named: (id) => db.member.findUnique({ where: { name: `member${id}` } }),
      post: (id) =>
        db.post.findUnique({
          where: { id },
          include: { author: true, tags: { orderBy: { id: 'asc' } } },
        }),
      comments: (postId) => db.comment.findMany({ where: { postId }, orderBy: { id: 'asc' } }),
      page: async (authorId) => [
        await db.post.findMany({ where: { authorId }, orderBy: { id: 'desc' }, take: 5 }),
        await db.post.count({ where: { authorId } }),
      ],
      likes: (postId) => db.like.count({ where: { postId } }),
    },
    writes: {
      editMember: (id, bio) => db.member.update({ where: { id }, data: { bio } }),
      editPost: (id, title) => db.post.update({ where: { id }, data: { title } }),
      view: (id) => db.post.update({ where: { id }, data: { views: { increment: 1 } } }),
      addPost: (authorId) => db.post.create({ data: { authorId, title: 'New' } }),
      comment: async (postId) => (await db.comment.create({ data: { postId, body: 'New' } })).id,
      uncomment: (id) => db.comment.delete({ where: { id } }),
      like: (postId, memberId) => db.like.create({ data: { postId, memberId } }),
      unlike: (postId, memberId) =>
        db.like.delete({ where: { postId_memberId: { postId, memberId } } }),
    },
  };
}
