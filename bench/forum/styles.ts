/* The ways to cache the forum. Those that evict by hand remove exactly what a write changes. */
import { CACHE_MANAGER, CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { UseInterceptors } from '@nestjs/common';
import type { Cache } from 'cache-manager';
import {
  Cacheable,
  CacheEvict,
  type CacheOptions,
  CachingModule,
  redisStore,
} from 'nestjs-caching';
import type { DataSource } from 'typeorm';
import { connect } from '../libraries.js';
import type { Environment } from '../suite.js';
import { TTL } from '../workload.js';
import type { Style, WriteName } from './app.js';
import { type ForumData, onTypeOrm, type ReadName } from './data.js';
import { type Member, type Post, Posts } from './database.js';

export const BY_HAND = 'keys and tags, by hand';
export const BY_ROW = 'by row';

function withCacheManager(db: DataSource): Style {
  const posts = db.getRepository(Posts);
  const urlsOf: Record<WriteName, (id: number) => Promise<string[]> | string[]> = {
    editMember: async (id) => [
      `/member/${id}`,
      `/named/${id}`,
      ...(await posts.find({ select: { id: true }, where: { authorId: id } })).map(
        (post) => `/post/${post.id}`,
      ),
    ],
    editPost: async (id) => [
      `/post/${id}`,
      `/page/${(await posts.findOneByOrFail({ id })).authorId}`,
    ],
    addPost: (id) => [`/page/${id}`],
    editComments: (id) => [`/comments/${id}`],
    editLikes: (id) => [`/likes/${id}`],
  };
  return {
    imports: [CacheModule.register({ ttl: TTL })],
    read: () => UseInterceptors(CacheInterceptor),
    afterWrite: async (name, id, app) => app.get<Cache>(CACHE_MANAGER).mdel(await urlsOf[name](id)),
  };
}

function byHand(): Style {
  const tagsOf: Partial<Record<ReadName, (result: never) => string[]>> = {
    member: ({ id }: Member) => [`member ${id}`],
    named: ({ id }: Member) => [`member ${id}`],
    post: ({ id, authorId }: Post) => [`post ${id}`, `member ${authorId}`],
    page: ([posts]: [Post[]]) => posts.map(({ id }) => `post ${id}`),
  };
  const tagged = (kind: string, caches: ReadName[]): MethodDecorator =>
    CacheEvict(caches, { tags: ({ args }) => [`${kind} ${args[0]}`] });
  const evictions: Record<WriteName, () => MethodDecorator> = {
    editMember: () => tagged('member', ['member', 'named', 'post']),
    editPost: () => tagged('post', ['post', 'page']),
    addPost: () => CacheEvict('page', { key: '#p0' }),
    editComments: () => CacheEvict('comments', { key: '#p0' }),
    editLikes: () => CacheEvict('likes', { key: '#p0' }),
  };
  return {
    imports: [CachingModule.forRoot({ defaults: { ttl: TTL } })],
    read(name) {
      const tags = tagsOf[name];
      return Cacheable(name, { key: '#p0', tags: tags && (({ result }) => tags(result as never)) });
    },
    write: (name) => evictions[name](),
  };
}

export const tracked = ({ changes }: ForumData, options: CacheOptions): Style => ({
  imports: [CachingModule.forRoot({ defaults: { ttl: TTL, ...options }, changes: changes() })],
  read: () => Cacheable(),
});

export const STYLES: Record<string, (db: DataSource, environment: Environment) => Style> = {
  uncached: () => ({}),
  '@nestjs/cache-manager, by hand': withCacheManager,
  [BY_HAND]: byHand,
  'by table': (db) => tracked(onTypeOrm(db), { track: true }),
  [BY_ROW]: (db) => tracked(onTypeOrm(db), { track: 'rows' }),
  'by row, on Redis': (db, environment) =>
    tracked(onTypeOrm(db), {
      track: 'rows',
      store: redisStore(() => connect(environment), { prefix: environment.prefix, timeout: '5s' }),
    }),
};
