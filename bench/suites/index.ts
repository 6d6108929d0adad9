import { dependencies } from './dependencies.js';
import { busyForum, forum, orms } from './forum.js';
import { hitRate } from './hit-rate.js';
import { http } from './http.js';
import { memory } from './memory.js';
import { footprint, leastHit, loneHit } from './overhead.js';
import { fleet, mixed, redis } from './redis.js';
import { invalidation, rows } from './rows.js';
import { tables, triggers } from './tables.js';

export const SUITES = {
  forum,
  busyForum,
  orms,
  rows,
  invalidation,
  memory,
  redis,
  leastHit,
  loneHit,
  footprint,
  mixed,
  fleet,
  dependencies,
  tables,
  triggers,
  http,
  hitRate,
};

export type SuiteName = keyof typeof SUITES;

/** The suites that run only with `--only`. They serve tuning, and tell a user little. */
export const ON_REQUEST: readonly string[] = ['leastHit', 'loneHit', 'dependencies'];
