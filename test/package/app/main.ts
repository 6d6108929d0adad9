import { coreChecks } from './core-checks.js';
import { peerChecks } from './peer-checks.js';
import { runChecks } from './run-checks.js';

void runChecks({ ...coreChecks, ...peerChecks });
