import { pgChanges } from 'nestjs-caching/pg';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import type { ForumData } from './data.js';

export function onSequelize(url: string): ForumData {
  const { INTEGER, TEXT } = DataTypes;
  const db = new Sequelize(url, {
    logging: false,
    pool: { max: 10 },
    define: { timestamps: false, freezeTableName: true },
  });
  const key = { type: INTEGER, primaryKey: true };
  const members = db.define('members', { name: TEXT, bio: TEXT });
  const tags = db.define('tags', { name: TEXT });
  const posts = db.define('posts', { title: TEXT, views: INTEGER });
  const comments = db.define('comments', { body: TEXT, postId: INTEGER });
  const likes = db.define('likes', { postId: { ...key }, memberId: { ...key } });
  posts.belongsTo(members, { as: 'author', foreignKey: 'authorId' });
  posts.belongsToMany(tags, { through: '_PostToTag', foreignKey: 'A', otherKey: 'B' });
  return {
    changes: () => [pgChanges(pg)],
    reads: {
      member: (id) => members.findByPk(id),
      named: (id) => members.findOne({ where: { name: `member${id}` } }),
      post: (id) => posts.findByPk(id, { include: ['author', tags], order: [[tags, 'id', 'ASC']] }),
      comments: (postId) => comments.findAll({ where: { postId }, order: ['id'] }),
      page: (authorId) =>
        posts.findAndCountAll({ where: { authorId }, order: [['id', 'DESC']], limit: 5 }),
      likes: (postId) => likes.count({ where: { postId } }),
    },
    writes: {
      editMember: async (id, bio) => (await members.findByPk(id))?.set({ bio }).save(),
      editPost: async (id, title) => (await posts.findByPk(id))?.set({ title }).save(),
      view: (id) => posts.increment('views', { where: { id } }),
      addPost: (authorId) => posts.create({ authorId, title: 'New' }),
      comment: async (postId) => (await comments.create({ postId, body: 'New' })).get('id'),
      uncomment: (id) => comments.destroy({ where: { id } }),
      like: (postId, memberId) => likes.create({ postId, memberId }),
      unlike: (postId, memberId) => likes.destroy({ where: { postId, memberId } }),
    },
  };
}
