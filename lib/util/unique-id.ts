import { randomBytes } from 'node:crypto';

const PROCESS_ID = randomBytes(9).toString('base64url');
let issued = 0;

/** Text that no other call gives, in any process. With an empty origin it is for this process alone. */
export const uniqueId = (origin = PROCESS_ID): string => origin + (issued++).toString(36);
