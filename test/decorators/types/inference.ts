// Compiled by types.spec.ts, and never run.
import { applyDecorators, SetMetadata } from '@nestjs/common';
import {
  Cacheable,
  type CacheableOptions,
  CacheConfig,
  type CacheDecorator,
  CacheEvict,
  CachePut,
} from 'nestjs-caching';
import { type Observable, of } from 'rxjs';

interface User {
  id: number;
  name: string;
}

/** `exactly<T>()(value, true)` compiles only if the value has that very type, and so is not `any`. */
declare function exactly<T>(): <V>(
  value: V,
  same: (<X>() => X extends V ? 1 : 2) extends <X>() => X extends T ? 1 : 2 ? true : never,
) => true;

@CacheConfig('users', { ttl: '1m', keyGenerator: ({ methodName }) => methodName })
export class Inferred {
  readonly tenant: string = 'acme';

  @Cacheable({ key: ({ args }) => exactly<[id: number, locale?: string]>()(args, true) })
  @Cacheable('a', { condition: ({ args: [id] }) => exactly<number>()(id, true) })
  @Cacheable(['a'], { keyGenerator: ({ target }) => exactly<Inferred>()(target, true) })
  @Cacheable({ unless: ({ result }) => exactly<User | null>()(result, true) })
  @Cacheable({ ttl: ({ result }) => result?.id, tags: ({ args: [id] }) => [id, 'users'] })
  // @ts-expect-error there is no result yet
  @Cacheable({ key: ({ result }) => result })
  // @ts-expect-error nor in a condition
  @Cacheable({ condition: ({ result }) => result })
  // @ts-expect-error there is no third argument
  @Cacheable({ key: ({ args }) => args[2] })
  // @ts-expect-error the class has no such member
  @Cacheable({ key: ({ target }) => target.region })
  // @ts-expect-error the result may be null
  @CachePut({ key: ({ result }) => result.id })
  async promise(id: number, locale?: string): Promise<User | null> {
    return null;
  }

  @CachePut({ key: ({ result }) => exactly<User>()(result, true) })
  // @ts-expect-error the result is the value, not the Observable
  @CachePut({ key: ({ result }) => result.pipe })
  observable(user: User): Observable<User> {
    return of(user);
  }

  @CacheEvict({ keys: ({ result }) => result.map(({ id }) => id) })
  @CacheEvict({ condition: ({ result }) => exactly<User[]>()(result, true) })
  // @ts-expect-error keys gives a list
  @CacheEvict({ keys: ({ result }) => result.length })
  // @ts-expect-error a user is no tag
  @CacheEvict({ tags: ({ result }) => result })
  // @ts-expect-error an eviction has no ttl
  @CacheEvict({ ttl: 1 })
  synchronous(...users: User[]): User[] {
    return users;
  }

  @CachePut({ key: ({ result }) => exactly<number>()(result, true) })
  async undeclared(text: string) {
    return text.length;
  }

  @Cacheable({ key: ({ args: [id], target }) => exactly<number>()(id, true) && target.tenant })
  private secret(id: number): string {
    return String(id);
  }

  @Cacheable()
  @Cacheable({ key: ({ args: [item] }) => item.id })
  // @ts-expect-error the constraint has no such member
  @Cacheable({ key: ({ args: [item] }) => item.email })
  async generic<T extends User>(item: T): Promise<T> {
    return item;
  }

  overloaded(id: number): User;
  overloaded(name: string): User[];
  @Cacheable()
  @Cacheable({ key: ({ args: [query] }) => query })
  // @ts-expect-error no overload has a second argument
  @Cacheable({ key: ({ args }) => args[1] })
  overloaded(query: number | string): User | User[] {
    return [];
  }
}

export class Repository<E extends { id: number }> {
  @CachePut('a', { key: ({ result }) => result.id })
  @CacheEvict('a', { key: ({ args: [entity] }) => entity.id })
  async save(entity: E): Promise<E> {
    return entity;
  }
}

const Saves = (name: string) =>
  applyDecorators(
    CachePut(name, { key: ({ result }) => result.id }),
    CacheEvict(name, { tags: ({ args }) => args[0] }),
  );

function Briefly<M extends (...args: any[]) => any, T>(
  options: CacheableOptions<M, T>,
): CacheDecorator<M, T> {
  return Cacheable('brief', { ttl: '1s', ...options });
}

const ById = () => Cacheable<(id: number) => Promise<User>>({ key: ({ args: [id] }) => id });

export const PerTenant = (): MethodDecorator =>
  Cacheable('a', { key: ({ target, args }) => [target.tenant, args[0].id] });

export const Forgets = () =>
  applyDecorators(
    CacheEvict('a'),
    CacheEvict('a', { key: ({ target }) => target.tenant }),
    SetMetadata('audited', true),
  );

export class Composed {
  @Saves('users')
  @PerTenant()
  @Forgets()
  @Briefly({ key: ({ args: [id] }) => exactly<number>()(id, true) })
  // @ts-expect-error a user has no email
  @Briefly({ unless: ({ result }) => result.email })
  @ById()
  async find(id: number): Promise<User> {
    return { id, name: '' };
  }

  // @ts-expect-error it is for methods that take a number
  @ById()
  async findByName(name: string): Promise<User> {
    return { id: 1, name };
  }
}
