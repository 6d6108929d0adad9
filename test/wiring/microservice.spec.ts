import { Controller } from '@nestjs/common';
import {
  ClientProxyFactory,
  Ctx,
  MessagePattern,
  Payload,
  Transport,
  type ClientProxy,
} from '@nestjs/microservices';
import { Cacheable, CacheEvict } from 'nestjs-caching';
import type { AddressInfo, Server } from 'node:net';
import { lastValueFrom } from 'rxjs';
import { closeAfterTest, compile } from '../support/app.js';

@Controller()
class Handlers {
  runs = 0;
  requests = new Set<unknown>();

  @MessagePattern('find')
  @Cacheable('items')
  async find(@Payload() query: { id: number }) {
    return { ...query, run: ++this.runs };
  }

  /** With no parameter decorator, Nest passes the transport's context as well. */
  @Cacheable()
  @MessagePattern('bare')
  bare(query: { id: number }) {
    return { ...query, run: ++this.runs };
  }

  @MessagePattern('context')
  @Cacheable({
    key: '#query.id',
    condition: ({ request, target }) => !!(target as any).requests.add(request),
  })
  withContext(@Payload() query: { id: number }, @Ctx() context: unknown) {
    return { ...query, run: ++this.runs };
  }

  @MessagePattern('forget')
  @CacheEvict('items')
  forget(@Payload() query: { id: number }) {
    return true;
  }
}

describe('a TCP microservice', () => {
  let client: ClientProxy;
  let handlers: Handlers;
  const send = (pattern: string, id: number) => lastValueFrom(client.send(pattern, { id }));

  beforeEach(async () => {
    const host = '127.0.0.1';
    const { module } = await compile({ controllers: [Handlers] });
    const app = module.createNestMicroservice({
      transport: Transport.TCP,
      options: { host, port: 0 },
    });
    await closeAfterTest(app).listen();
    const { port } = app.unwrap<Server>().address() as AddressInfo;
    client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host, port } });
    handlers = app.get(Handlers);
  });
  afterEach(() => client.close());

  it.each(['find', 'bare', 'context'])('caches a handler by its payload (%s)', async (pattern) => {
    expect([await send(pattern, 1), await send(pattern, 2), await send(pattern, 1)]).toEqual([
      { id: 1, run: 1 },
      { id: 2, run: 2 },
      { id: 1, run: 1 },
    ]);
  });

  it('gives a handler no request', async () => {
    await send('context', 1);
    expect([...handlers.requests]).toEqual([undefined]);
  });

  it('evicts from a handler', async () => {
    await send('find', 1);
    await send('forget', 1);
    expect(await send('find', 1)).toEqual({ id: 1, run: 2 });
  });
});
