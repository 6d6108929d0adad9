/** Browser code that says what a method reads, and what has voided its entries. Each line is a text and a class. */
export const METHOD_SCRIPT = String.raw`
const SHOWN_CAUSES = 5;
const SHOWN_TABLES = 10;
const clockTime = (at = Date.now()) =>
  Date.now() - at < 864e5 ? new Date(at).toLocaleTimeString().replace(/ /g, '\u00a0') : new Date(at).toLocaleString();

function describeDependencies({ method, dependsOn: { names, caches, more }, tables = [] }) {
  const others = names.filter((name) => name !== '*' && !tables.some((table) => table.name === name));
  const all = [...others, ...caches.map((name) => 'cache ' + name)];
  if (!all.length) return more ? method + ' depends on many names' : '';
  return method + ' depends on ' + all.join(', ') + (more ? ' and more' : '');
}

function describeVoid({ kind, name, write, count: times, lastAt }) {
  const cause = name === undefined ? 'something that it depends on' : kind + ' ' + name;
  return 'Voided by ' + cause + ' (' + write + '): ' + counted(times, 'time') + ', last at ' + clockTime(lastAt);
}

function linesOf(method) {
  const { warning, voidedBy = [], tables = [], reloads, dependsOn } = method;
  const rest = (list, shown, noun) => list.length > shown && ['… and ' + counted(list.length - shown, 'more ' + noun), 'quiet'];
  return [
    warning && [warning, 'warning'],
    ...voidedBy.slice(0, SHOWN_CAUSES).map((each) => [describeVoid(each), '']),
    rest(voidedBy, SHOWN_CAUSES, 'cause'),
    reloads && [count(reloads.same) + ' of ' + counted(reloads.sampled, 'sampled reload') + ' gave the same value', ''],
    ...tables.slice(0, SHOWN_TABLES).map(({ name, coarseBecause }) =>
      ['Reads ' + name + (coarseBecause ? ' coarsely: ' + coarseBecause : ' by row'), 'quiet']),
    rest(tables, SHOWN_TABLES, 'table'),
    dependsOn && [describeDependencies(method), 'quiet'],
  ].filter((line) => line && line[0]);
}

function explain(parent, methods) {
  const lines = methods.flatMap((method) => {
    const own = linesOf(method).map(([text, className]) => ['P', text, className]);
    return own.length ? [['H4', method.method, ''], ...own] : [];
  });
  lines.forEach(([tag, text, className], index) => {
    if (parent.children[index]?.tagName !== tag) parent.insertBefore(document.createElement(tag), parent.children[index] ?? null);
    write(parent.children[index], text);
    parent.children[index].className = className;
  });
  while (parent.children.length > lines.length) parent.lastChild.remove();
}
`;
