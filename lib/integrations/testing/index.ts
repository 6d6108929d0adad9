export { storeContract, type StoreContractOptions } from './contract/store-contract.js';
export { type ManualClock, manualClock } from './manual-clock.js';
export { type MemoryCachesOptions, useMemoryCaches } from './use-memory-caches.js';
export { assertFreshCaches, useVerifiedCaches } from './verified-caches.js';
