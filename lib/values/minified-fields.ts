import { type AnyNode, parse } from 'acorn';

const MINIFIED_NAME = /^[\w$]{1,3}$/;
const WORTH_PARSING = /(?<![\w$.])[\w$]{1,3}\(\s*this\s*,\s*[\w$]{1,3}\s*[,)]/;

/**
 * Whether the source of a class has private members that were compiled to tables and then minified.
 * No name is left to go by, only the pattern: one helper adds the instance to a table from outside the
 * class, as in `a(this, t, 1)`, and another looks something up in that table, as in `b(this, t)`.
 */
export function hasMinifiedFields(source: string): boolean {
  if (!WORTH_PARSING.test(source)) return false;

  const helpers = new Map<string, Set<string>>();
  const givenThis = new Set<string>();
  const visit = (node: AnyNode, around: ReadonlySet<string>): void => {
    const locals = 'params' in node ? new Set([...around, ...declaredIn(node)]) : around;
    const outer = (name: AnyNode | undefined): string | undefined =>
      name?.type === 'Identifier' && MINIFIED_NAME.test(name.name) && !locals.has(name.name)
        ? name.name
        : undefined;

    if (node.type === 'CallExpression' && node.arguments.length > 1) {
      const [first, second] = node.arguments;
      const helper = outer(node.callee);
      // Babel's helpers for reading take the table first.
      const table = outer(second) ?? outer(first);
      if (helper !== undefined && table !== undefined) {
        helpers.set(table, (helpers.get(table) ?? new Set<string>()).add(helper));
        if (first.type === 'ThisExpression') givenThis.add(table);
      }
    }
    for (const child of childrenOf(node)) visit(child, locals);
  };

  try {
    visit(
      parse(`(${source})`, { ecmaVersion: 'latest', allowImportExportEverywhere: true }),
      new Set(),
    );
  } catch {
    // Doubt counts as hidden state, as it does for the tokenizer.
    return true;
  }
  return [...givenThis].some((table) => (helpers.get(table)?.size ?? 0) > 1);
}

/** The parameters and variables of a function, without those of the functions in it. */
function declaredIn(node: AnyNode): string[] {
  const own = 'params' in node ? node.params : node.type === 'VariableDeclarator' ? [node.id] : [];
  const inner = childrenOf(node).filter((child) => !('params' in child));
  return [...own.flatMap(boundBy), ...inner.flatMap(declaredIn)];
}

function boundBy(pattern: AnyNode): string[] {
  if (pattern.type === 'Identifier') return [pattern.name];
  if (pattern.type === 'AssignmentPattern') return boundBy(pattern.left);
  return pattern.type === 'Property'
    ? boundBy(pattern.value)
    : childrenOf(pattern).flatMap(boundBy);
}

function childrenOf(node: AnyNode): AnyNode[] {
  return (Object.values(node) as unknown[])
    .flat()
    .filter((child): child is AnyNode => typeof (child as AnyNode | null)?.type === 'string');
}
