import type { DynamicModule } from '@nestjs/common';

let made = 0;

/**
 * Has Nest 10 tell a dynamic module by its identity, as later versions do. Nest 10 compares the
 * modules' JSON, in which options that a closure holds look alike, and a growing list does not.
 */
export function withIdentity(module: DynamicModule): DynamicModule {
  const id = ++made;
  return Object.assign(module, { toJSON: () => id });
}
