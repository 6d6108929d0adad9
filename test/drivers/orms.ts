/* The counters of the random test, through each ORM's own API. */
import { EntitySchema, MikroORM, raw } from '@mikro-orm/postgresql';
import { eq, sql } from 'drizzle-orm';
import { int, mysqlTable } from 'drizzle-orm/mysql-core';
import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { dialectOf, runSql } from '../tables/databases.js';
import { type CounterOrm, IDS, TABLES } from './random.js';

const NAMES = TABLES.flatMap((table) => [table, `${table}_view`]);

export const createCounters = (url: string) =>
  runSql(
    url,
    ...TABLES.flatMap((table) => [
      `DROP VIEW IF EXISTS ${table}_view`,
      `DROP TABLE IF EXISTS ${table}`,
      `CREATE TABLE ${table} (id int PRIMARY KEY, n int NOT NULL)`,
      `INSERT INTO ${table} VALUES (${IDS.join(', 0), (')}, 0)`,
      `CREATE VIEW ${table}_view AS SELECT * FROM ${table}`,
    ]),
  );

export const ORMS: Record<string, (url: string) => Promise<CounterOrm>> = {
  async Drizzle(url) {
    const isPg = dialectOf(url) === 'postgres';
    const pool: any = isPg
      ? new pg.Pool({ connectionString: url, max: 2 })
      : mysql.createPool({ uri: url, connectionLimit: 2 });
    const db: any = isPg ? onPg(pool) : onMysql(pool);
    const of = (name: string): any =>
      isPg
        ? pgTable(name, { id: integer(), n: integer() })
        : mysqlTable(name, { id: int(), n: int() });
    return {
      read: async (name, id, tx = db) =>
        (
          await tx
            .select()
            .from(of(name))
            .where(eq(of(name).id, id))
        )[0].n,
      add: (name, id, by, tx = db) =>
        tx
          .update(of(name))
          .set({ n: sql`n + ${by}` })
          .where(eq(of(name).id, id)),
      transaction: (work) => db.transaction(work),
      close: () => pool.end(),
    };
  },

  async Kysely(url) {
    const db = new Kysely<any>({
      dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: url, max: 2 }) }),
    });
    return {
      read: async (table, id, tx = db) =>
        (await tx.selectFrom(table).selectAll().where('id', '=', id).executeTakeFirst()).n,
      add: (table, id, by, tx = db) =>
        tx
          .updateTable(table)
          .set((eb) => ({ n: eb('n', '+', by) }))
          .where('id', '=', id)
          .execute(),
      transaction: (work) => db.transaction().execute(work),
      close: () => db.destroy(),
    };
  },

  async Knex(url) {
    const db = knex({
      client: 'pg',
      connection: url,
      searchPath: ['public'],
      pool: { min: 0, max: 2 },
    });
    return {
      read: async (table, id, tx = db) => (await tx(table).where({ id }).first()).n,
      add: (table, id, by, tx = db) => tx(table).where({ id }).increment('n', by),
      transaction: (work) => db.transaction(work),
      close: () => db.destroy(),
    };
  },

  async MikroORM(url) {
    const properties = { id: { type: 'number', primary: true }, n: { type: 'number' } };
    const entities = NAMES.map(
      (name) => new EntitySchema<any>({ name, tableName: name, properties } as any),
    );
    const orm = await MikroORM.init({ entities, clientUrl: url, pool: { min: 0, max: 2 } });
    // One long-lived manager, whose identity map would answer every read but the first.
    const em = orm.em.fork();
    return {
      read: async (table, id, tx = em) =>
        (await tx.findOneOrFail(table, id, { disableIdentityMap: true })).n,
      add: (table, id, by, tx = em) => tx.nativeUpdate(table, { id }, { n: raw(`n + ${by}`) }),
      transaction: (work) => em.fork().transactional(work),
      close: () => orm.close(),
    };
  },

  async Sequelize(url) {
    const db = new Sequelize(url, {
      logging: false,
      pool: { max: 2 },
      dialectModule: dialectOf(url) === 'postgres' ? pg : undefined,
    });
    for (const name of NAMES)
      db.define(name, { n: DataTypes.INTEGER }, { tableName: name, timestamps: false });
    return {
      read: async (table, id, transaction) =>
        (await db.model(table).findByPk(id, { transaction }))!.get('n') as number,
      add: (table, id, by, transaction) =>
        db.model(table).increment('n', { by, where: { id }, transaction }),
      transaction: (work) => db.transaction(work),
      close: () => db.close(),
    };
  },
};
