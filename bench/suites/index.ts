import { boot, footprint, growth } from './growth.js';
import { hitRate } from './hit-rate.js';
import { http } from './http.js';
import { keys, memoryList, memoryRow } from './memory.js';
import { fleet, redisMany, redisOne, redisWrites } from './redis.js';

// `growth` is last, because it leaves a million keys in Redis.
export const SUITES = {
  memoryRow,
  memoryList,
  keys,
  redisMany,
  redisOne,
  redisWrites,
  fleet,
  http,
  footprint,
  hitRate,
  boot,
  growth,
};

export type SuiteName = keyof typeof SUITES;
