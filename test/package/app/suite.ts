/* Becomes `app.spec.ts` in each app. Under that name, the library's own jest would run it too. */
import { coreChecks } from './core-checks.js';
import { peerChecks } from './peer-checks.js';

for (const [name, check] of Object.entries({ ...coreChecks, ...peerChecks })) {
  it(name, check, 60_000);
}
