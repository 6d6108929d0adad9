import type { CacheStore } from 'nestjs-caching';

const refuse = () => Promise.reject(new Error('down'));

export const deadStore: CacheStore = {
  kind: 'dead',
  open: () => ({ connect: refuse, get: refuse, swap: refuse }),
};
