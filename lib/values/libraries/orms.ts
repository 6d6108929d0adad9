import { types } from 'node:util';

export interface Orm {
  readonly name: string;
  /** How its users get plain data. */
  readonly plain: string;
}

const MONGOOSE: Orm = { name: 'Mongoose', plain: 'lean() or toObject()' };
const SEQUELIZE: Orm = { name: 'Sequelize', plain: 'get({ plain: true }) or raw: true' };
const MIKRO_ORM: Orm = { name: 'MikroORM', plain: 'wrap(entity).toObject() or serialize()' };

/** The ORM that tracks the changes to an object, in order to write them to the database. */
export function ormOf(value: object): Orm | undefined {
  if (types.isProxy(value)) return isMongooseArray(value) ? MONGOOSE : undefined;
  if ('$__' in value || '$__parent' in value) return MONGOOSE;
  if ('_previousDataValues' in value) return SEQUELIZE;
  return '__helper' in value ? MIKRO_ORM : undefined;
}

export function isMongooseArray(value: object): boolean {
  try {
    return Array.isArray(value) && Reflect.get(value, 'isMongooseArray') === true;
  } catch {
    // Somebody else's Proxy, which is revoked or throws on what it does not know.
    return false;
  }
}
