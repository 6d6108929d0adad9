/* The forum's queries, and how TypeORM makes them. */
import type { ChangeSource } from 'nestjs-caching';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import type { DataSource } from 'typeorm';
import { Comments, Likes, Members, Posts } from './database.js';

export const READ_NAMES = ['member', 'named', 'post', 'comments', 'page', 'likes'] as const;
export type ReadName = (typeof READ_NAMES)[number];

type Done = PromiseLike<unknown>;

export interface ForumData {
  readonly changes: () => ChangeSource[];
  readonly reads: Record<ReadName, (id: number) => Done>;
  readonly writes: {
    editMember(id: number, bio: string): Done;
    editPost(id: number, title: string): Done;
    view(id: number): Done;
    addPost(authorId: number): Done;
    /** Gives the comment's id. */
    comment(postId: number): Done;
    uncomment(id: number): Done;
    like(postId: number, memberId: number): Done;
    unlike(postId: number, memberId: number): Done;
  };
}

export function onTypeOrm(db: DataSource): ForumData {
  const [members, posts] = [db.getRepository(Members), db.getRepository(Posts)];
  const [comments, likes] = [db.getRepository(Comments), db.getRepository(Likes)];
  return {
    changes: () => [typeOrmChanges(db)],
    reads: {
      member: (id) => members.findOneBy({ id }),
      named: (id) => members.findOneBy({ name: `member${id}` }),
      post: (id) =>
        posts.findOne({
          where: { id },
          relations: { author: true, tags: true },
          order: { tags: { id: 'ASC' } },
        }),
      comments: (postId) => comments.find({ where: { postId }, order: { id: 'ASC' } }),
      page: (authorId) =>
        posts.findAndCount({ where: { authorId }, order: { id: 'DESC' }, take: 5 }),
      likes: (postId) => likes.countBy({ postId }),
    },
    writes: {
      editMember: (id, bio) => members.save({ id, bio }),
      editPost: (id, title) => posts.save({ id, title }),
      view: (id) => posts.increment({ id }, 'views', 1),
      addPost: (authorId) => posts.insert({ authorId, title: 'New' }),
      comment: async (postId) =>
        (await comments.insert({ postId, body: 'New' })).identifiers[0].id as number,
      uncomment: (id) => comments.delete({ id }),
      like: (postId, memberId) => likes.insert({ postId, memberId }),
      unlike: (postId, memberId) => likes.delete({ postId, memberId }),
    },
  };
}
