/* One contender, in a process of its own. It runs a round each time it is told to. */
import type { Environment } from './suite.js';
import { type SuiteName, SUITES } from './suites/index.js';

const [suite, name, environment] = process.argv.slice(2);
process.on('disconnect', () => process.exit());

const contender = await SUITES[suite as SuiteName].contenders[name](
  JSON.parse(environment) as Environment,
);
process.on(
  'message',
  (part: number) => void contender.round(part).then((figures) => process.send?.(figures)),
);
process.send?.({ port: contender.port });
