import { storeContract } from './store-contract.js';

describe.each(['s3-fifo', 'lru', 'lfu', 'fifo'])(
  'the store contract, on memory with %s',
  (policy) => {
    storeContract(() => ({ policy }), { acrossApps: false });
  },
);
