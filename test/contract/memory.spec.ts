import { storeContract } from 'nestjs-caching/testing';

describe.each(['s3-fifo', 'lru', 'lfu', 'fifo'])(
  'the store contract, on memory with %s',
  (policy) => {
    storeContract(false, { cache: { policy } });
  },
);
