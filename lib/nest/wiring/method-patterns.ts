import { CachingError, quote } from '../../util/errors.js';

/**
 * The methods that no pattern matches. Nest and the language call these, and expect them to run each
 * time.
 */
const NEVER_MATCHED = new Set([
  ...Object.getOwnPropertyNames(Object.prototype),
  'then',
  'toJSON',
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

export function isPattern(name: string): boolean {
  return name.includes('*');
}

/**
 * Replaces each pattern with the methods of `example` that it matches. As in Spring, a method takes
 * one entry: that of its own name, or else of the longest pattern, and of equally long ones the last.
 */
export function expandPatterns<T>(
  entries: ReadonlyMap<string, T>,
  example: object,
  label: string,
): Map<string, T> {
  const patterns = [...entries].filter(([name]) => isPattern(name));
  const names = patterns.length > 0 ? methodNamesOf(example) : [];
  const matched = patterns
    .sort(([a], [b]) => a.length - b.length)
    .flatMap(([pattern, value]) => {
      const literals = pattern
        .split(/\*+/)
        .map((part) => part.replace(/[$^\\.+?()[\]{}|]/g, '\\$&'));
      const matcher = new RegExp(`^${literals.join('.*')}$`);
      const found = names.filter((name) => matcher.test(name));
      if (found.length > 0) return found.map((name) => [name, value] as const);
      throw new CachingError(
        'INVALID_OPTION',
        `advice has the pattern ${quote(pattern)}, which matches no method of ${quote(label)}. Correct or remove it.`,
      );
    });
  return new Map([...matched, ...[...entries].filter(([name]) => !isPattern(name))]);
}

/** The names of own and inherited methods. No getter is run, and a field that holds a class is no method. */
function methodNamesOf(example: object): string[] {
  const members = new Map<string, unknown>();
  for (let part: object | null = example; part !== null; part = Reflect.getPrototypeOf(part)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(part))) {
      if (!members.has(name) && !NEVER_MATCHED.has(name)) members.set(name, value);
    }
  }
  return [...members].filter(([, value]) => isMethod(value)).map(([name]) => name);
}

function isMethod(value: unknown): boolean {
  return (
    typeof value === 'function' && !/^class[\s{]/.test(Function.prototype.toString.call(value))
  );
}
