import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import {
  Args,
  Field,
  GraphQLModule,
  Int,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { Cacheable, CacheEvict } from 'nestjs-caching';
import { serve } from '../support/app.js';

@ObjectType()
class Author {
  @Field(() => Int)
  id!: number;
}

@Resolver(() => Author)
class Authors {
  runs: string[] = [];
  requests = new Set<unknown>();

  @Query(() => Author)
  @Cacheable('authors')
  async author(@Args('id', { type: () => Int }) id: number) {
    this.runs.push(`author ${id}`);
    return { id };
  }

  @Cacheable({ condition: ({ request, target }) => !!(target as any).requests.add(request) })
  @ResolveField(() => String)
  async title(@Parent() author: Author, @Args('language') language: string) {
    this.runs.push(`title ${author.id} ${language}`);
    return `${language} ${author.id}`;
  }

  @Mutation(() => Boolean)
  @CacheEvict('authors')
  async forget(@Args('id', { type: () => Int }) id: number) {
    return true;
  }
}

describe.each([[[]], [['interceptors' as const]]])(
  'GraphQL with fieldResolverEnhancers %j',
  (fieldResolverEnhancers) => {
    async function start() {
      const graphql = GraphQLModule.forRoot<ApolloDriverConfig>({
        driver: ApolloDriver,
        autoSchemaFile: true,
        fieldResolverEnhancers,
      });
      const { url, get } = await serve({ imports: [graphql], providers: [Authors] });
      const send = async (query: string) => {
        const response = await fetch(`${url}/graphql`, {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify({ query }),
        });
        expect(response.headers.get('cache-status')).toBeNull();
        return response.json();
      };
      return { send, authors: get(Authors) };
    }

    it('caches a query by its arguments, until a mutation evicts it', async () => {
      const { send, authors } = await start();
      for (const id of [1, 2, 1]) {
        expect(await send(`{ author(id: ${id}) { id } }`)).toEqual({ data: { author: { id } } });
      }
      await send('mutation { forget(id: 1) }');
      await send('{ one: author(id: 1) { id } two: author(id: 2) { id } }');
      expect(authors.runs).toEqual(['author 1', 'author 2', 'author 1']);
    });

    it('caches a field by its parent and arguments, with no request', async () => {
      const { send, authors } = await start();
      for (const [id, language] of [
        [1, 'en'],
        [1, 'fr'],
        [2, 'en'],
        [1, 'en'],
      ]) {
        expect(await send(`{ author(id: ${id}) { title(language: "${language}") } }`)).toEqual({
          data: { author: { title: `${language} ${id}` } },
        });
      }
      expect(authors.runs.filter((run) => run.startsWith('title'))).toEqual([
        'title 1 en',
        'title 1 fr',
        'title 2 en',
      ]);
      expect([...authors.requests]).toEqual([undefined]);
    });
  },
);
