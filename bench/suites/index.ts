import { dependencies } from './dependencies.js';
import { hitRate } from './hit-rate.js';
import { http } from './http.js';
import { memory } from './memory.js';
import { busyOrm, orm, tables } from './orm.js';
import { footprint, leastHit, loneHit } from './overhead.js';
import { fleet, mixed, redis } from './redis.js';

export const SUITES = {
  orm,
  busyOrm,
  memory,
  redis,
  leastHit,
  loneHit,
  footprint,
  mixed,
  fleet,
  dependencies,
  tables,
  http,
  hitRate,
};

export type SuiteName = keyof typeof SUITES;
