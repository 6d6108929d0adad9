import { coreChecks } from './core-checks.js';
import { runChecks } from './run-checks.js';

void runChecks(coreChecks);
