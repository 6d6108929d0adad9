import { Scope } from '@nestjs/common';
import { Cacheable, CacheEvict, CachingModule } from 'nestjs-caching';
import { boot } from '../support/app.js';

let runs = 0;
beforeEach(() => void (runs = 0));

class Base {
  async findAll() {
    return ++runs;
  }
}

class Books extends Base {
  findByTitle = async (title: string) => ++runs;

  get findings(): never {
    throw new Error('A getter ran');
  }

  async findById(id: number) {
    return ++runs;
  }

  async saveBook() {}

  onModuleInit() {}
}

const advising = (methods: any, provider: any = Books) =>
  boot({ caching: { advice: [{ provider: Books, methods }] }, providers: [provider] });

describe('a pattern in advice', () => {
  it.each([
    ['find*', ['findAll', 'findById', 'findByTitle']],
    ['*Id', ['findById']],
    ['*By*', ['findById', 'findByTitle']],
    ['f*B*e', ['findByTitle']],
    ['*', ['findAll', 'findById', 'findByTitle', 'saveBook']],
  ])('%s matches %j', async (pattern, names) => {
    const { manager } = await advising({ [pattern]: Cacheable() });
    expect(manager.cacheNames.sort()).toEqual(names.map((name) => `Books.${name}`));
  });

  it.each([
    { useClass: Books },
    { useFactory: () => new Books() },
    { useClass: Books, scope: Scope.REQUEST },
    { useClass: Books, scope: Scope.TRANSIENT },
  ])('caches and evicts (%#)', async (provider) => {
    const { app } = await advising(
      {
        'find*': Cacheable('books', { key: '{methodName, args}' }),
        'save*': CacheEvict('books', { allEntries: true }),
      },
      { provide: Books, ...provider },
    );
    const books = await app.resolve(Books);
    expect([await books.findAll(), await books.findById(1), await books.findAll()]).toEqual([
      1, 2, 1,
    ]);
    await books.saveBook();
    expect(await books.findAll()).toBe(3);
  });

  it('gives way to a name, and to a longer pattern', async () => {
    const { manager } = await advising({
      findByTitle: [],
      'findBy*': Cacheable('long'),
      'find*': Cacheable('short'),
    });
    expect(manager.cacheNames.sort()).toEqual(['long', 'short']);
  });

  it('reaches an instance with no fields that was made before the options', async () => {
    const useFactory = async () => {
      await new Promise((resolve) => setImmediate(resolve));
      return { advice: [{ provider: Base, methods: { 'find*': Cacheable() } }] };
    };
    const imports = [CachingModule.forRootAsync({ useFactory })];
    const { get } = await boot({ caching: false, imports, providers: [Base] });
    expect([await get(Base).findAll(), await get(Base).findAll()]).toEqual([1, 1]);
  });

  it.each(['fnid*', 'find.*'])('stops the boot if it is %s, which matches nothing', (pattern) =>
    expect(advising({ [pattern]: Cacheable() })).rejects.toThrow('matches no method of "Books"'),
  );
});
