import {
  parse,
  type AnyNode,
  type Function as FunctionNode,
  type Options,
  type Pattern,
} from 'acorn';

interface ParameterList {
  /** One for each parameter before the rest; `undefined` for a destructured one. */
  names: (string | undefined)[];
  /** Empty if the method takes further arguments but has no name for them. */
  rest: string | undefined;
}

// The source is cut out of its file, so what it says about its surroundings cannot be checked.
const OPTIONS: Options = {
  ecmaVersion: 'latest',
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
};

const classes = new WeakMap<object, Map<string | symbol, ParameterList | undefined>>();

/** The parameters that a method declares, or `undefined` if its source is not to be had. */
export function readParameters(
  prototype: object,
  methodName: string | symbol,
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- any function will do
  method: Function,
): ParameterList | undefined {
  // `method` may be another decorator's wrapper, while the class still has the original's text.
  const type = declaringClass(prototype, methodName);
  if (type && !classes.has(type)) classes.set(type, readClass(type));
  return (type && classes.get(type)?.get(methodName)) ?? readFunction(method);
}

function declaringClass(prototype: object, methodName: string | symbol): object | undefined {
  let owner: object | null = prototype;
  while (owner && !Object.hasOwn(owner, methodName)) {
    owner = Object.getPrototypeOf(owner) as object | null;
  }
  const type: unknown = owner?.constructor;
  return typeof type === 'function' && type.prototype === owner ? type : undefined;
}

function readClass(type: object): Map<string, ParameterList | undefined> {
  const methods = new Map<string, ParameterList | undefined>();
  const node = parseExpression(sourceOf(type));
  if (node?.type !== 'ClassExpression') return methods;

  for (const member of node.body.body) {
    if (member.type !== 'MethodDefinition' || member.static) continue;
    const { key, computed, kind, value } = member;
    const parameters = kind === 'method' ? parametersOf(value) : undefined;
    if (key.type === 'Literal') methods.set(String(key.value), parameters);
    else if (key.type === 'Identifier' && !computed) methods.set(key.name, parameters);
  }
  return methods;
}

function readFunction(method: object): ParameterList | undefined {
  const source = sourceOf(method);
  let node = parseExpression(source) ?? parseExpression(`{${source}}`);
  if (node?.type === 'ObjectExpression' && node.properties[0].type === 'Property') {
    node = node.properties[0].value;
  }
  if (node?.type !== 'FunctionExpression' && node?.type !== 'ArrowFunctionExpression')
    return undefined;
  return parametersOf(node);
}

function sourceOf(callable: object): string {
  return Function.prototype.toString.call(callable);
}

function parseExpression(source: string): AnyNode | undefined {
  try {
    const [statement] = parse(`(${source})`, OPTIONS).body;
    return statement.type === 'ExpressionStatement' ? statement.expression : undefined;
  } catch {
    // Native and bound functions have "[native code]" for a body.
    return undefined;
  }
}

function parametersOf(method: FunctionNode): ParameterList {
  // An arrow's `arguments` are those of the function around it.
  const nodes = method.type === 'ArrowFunctionExpression' ? [] : ownNodes(method);
  let uses = nodes.filter(isArguments).length;
  let { params } = method;

  const generator = nodes.map(downLevelledBody).find((body) => body !== undefined);
  if (generator) {
    // The use that hands the arguments over does not count; those of the real body do.
    uses += ownNodes(generator).filter(isArguments).length - 1;
    if (generator.params.length >= params.length) params = generator.params;
  }

  const last = params.at(-1);
  if (last?.type === 'RestElement') {
    return { names: params.slice(0, -1).map(nameOf), rest: nameOf(last.argument) ?? '' };
  }
  return { names: params.map(nameOf), rest: uses > 0 ? '' : undefined };
}

function nameOf(parameter: Pattern): string | undefined {
  if (parameter.type === 'AssignmentPattern') return nameOf(parameter.left);
  return parameter.type === 'Identifier' ? parameter.name : undefined;
}

/**
 * The generator that a compiler made of an async body, known by shape because helpers get renamed:
 * `helper(this, arguments, …, function* () {})` or `helper(function* () {}).apply(this, arguments)`.
 */
function downLevelledBody(node: AnyNode): FunctionNode | undefined {
  if (node.type !== 'CallExpression' || !isArguments(node.arguments[1])) return undefined;
  const { callee } = node;
  const helper =
    callee.type === 'MemberExpression' && callee.object.type === 'CallExpression'
      ? callee.object
      : node;
  const body = helper.arguments.at(-1);
  return body?.type === 'FunctionExpression' && body.generator ? body : undefined;
}

function isArguments(node: AnyNode | undefined): boolean {
  return node?.type === 'Identifier' && node.name === 'arguments';
}

/** Every node that shares the function's `arguments`, less the names of properties. */
function ownNodes(method: FunctionNode): AnyNode[] {
  const nodes: AnyNode[] = [...method.params, method.body];
  for (const node of nodes) {
    if (node.type === 'FunctionExpression' || node.type === 'FunctionDeclaration') continue;
    const computed = 'computed' in node && node.computed;
    for (const [field, value] of Object.entries(node)) {
      if (!computed && (field === 'key' || field === 'property')) continue;
      for (const child of [value].flat()) if (isNode(child)) nodes.push(child);
    }
  }
  return nodes;
}

function isNode(value: unknown): value is AnyNode {
  return typeof value === 'object' && value !== null && 'type' in value;
}
