/*
 * ORMs write a sort order as an object, in which the order of properties is the meaning. Such an
 * object is known by the name that it stands under, or else by its values, which are directions.
 */
import { types } from 'node:util';
import { isClassless } from '../values/ancestry.js';

/** What the names on the way to a value say that it is. */
export type SortRole = 'sort' | 'maybe sort' | 'filter' | undefined;

const SURE_NAME = /^[$_]?(?:sort(?:s|ing|_?(?:by|order|options|fields))?|order_?by|ordering)$/i;
/** These take in `userSort`, but also `resort`. */
const SORT_NAME = /sort(?:s|ing|er)?$|^[$_]?sort|order_?(?:by|ing)|^order_?(?:options|fields)$/i;
/** As in TypeORM, but it may as well be something that a customer has placed. */
const ORDER_NAME = /orders?$/i;
const FILTER_NAME = /^(?:where|filters?|\$match|select|projection|\$project)$/;
const PAGING_NAME = /^(?:page|limit|offset|skip|take|size|pageSize|perPage)$/;
/** The parts of one term, as in `{ field: 'name', direction: 'up' }`. */
const TERM_PART = /^(?:field|column|property|key|by|dir|direction|order|sort|nulls)$/i;
const DIRECTION = /^(?:asc|desc)(?:end(?:ing)?)?(?:[ _]?nulls[ _]?(?:first|last))?$/i;

// What a value holds, as bits.
const WORD = 1;
const ONE = 2;
const MINUS_ONE = 4;
const OTHER = 8;

/** No term of a sort order has more parts. The limit ends the search in a cycle. */
const MOST_PARTS = 200;

export function isSortName(name: string): boolean {
  return SORT_NAME.test(name) || ORDER_NAME.test(name);
}

/** The role of the object in a property, given the role of what has that property. */
export function roleOf(name: string, value: object, outer: SortRole): SortRole {
  if (outer === 'sort' || SURE_NAME.test(name)) return 'sort';
  if (isSortName(name)) {
    const found = survey(value);
    if (found & WORD && !(found & OTHER)) return 'sort';
    if (SORT_NAME.test(name)) return 'maybe sort';
    if (!(found & OTHER) && (outer !== 'filter' || found !== ONE)) return 'maybe sort';
  }
  if (outer === 'maybe sort') return outer;
  return FILTER_NAME.test(name) ? 'filter' : outer;
}

/** The properties that an object sorts by, in its order, if it sorts by more than one. */
export function sortedBy(fields: Record<string, unknown>, role: SortRole): string[] | undefined {
  if (role === 'filter') return undefined;
  const names = role === undefined ? evidentTerms(fields) : declaredTerms(fields);
  return names.length > 1 ? names : undefined;
}

/** An object with no role sorts by nothing unless this holds for one of its values. */
export function mayBeDirection(value: unknown): boolean {
  return typeof value === 'object'
    ? value !== null
    : (surveyScalar(value) & (WORD | MINUS_ONE)) !== 0;
}

/** Whether what `sortedBy` found can be nothing else. Ones and minus ones may be ids or coordinates. */
export function isSure(fields: Record<string, unknown>, terms: string[], role: SortRole): boolean {
  return role === 'sort' || terms.filter((name) => survey(fields[name]) === WORD).length > 1;
}

/** What an object has in common with its copies, in any order. */
export function shapeOf(fields: object): string {
  return JSON.stringify(Object.keys(fields).sort());
}

/** The shapes of the sort orders in a value, if its name says that it holds such. */
export function sortShapes(name: string, value: object): string[] {
  const role = roleOf(name, value, undefined);
  if (role === undefined || role === 'filter') return [];
  const shapes: string[] = [];
  const parts = new Set([value]);
  for (const part of parts) {
    const fields = partsOf(part);
    if (fields === undefined) continue;
    if (!Array.isArray(part) && sortedBy(fields, role)) shapes.push(shapeOf(fields));
    for (const field of Object.values(fields)) {
      if (typeof field === 'object' && field !== null && parts.size < MOST_PARTS) parts.add(field);
    }
  }
  return shapes;
}

function declaredTerms(fields: Record<string, unknown>): string[] {
  const names = Object.keys(fields).filter((name) => survey(fields[name]) !== 0);
  const terms = names.filter((name) => !(survey(fields[name]) & OTHER) || isPlain(fields[name]));
  if (terms.length > 1 || !isPlain(fields)) return terms;
  // An app may have directions of its own, such as `true` or 'up'.
  return names.some((name) => TERM_PART.test(name)) ? terms : names;
}

/** With no name to go by, `{ a: 1, b: 1 }` is a filter: it takes words, or a -1 among ones. */
function evidentTerms(fields: Record<string, unknown>): string[] {
  const terms: string[] = [];
  let words = 0;
  let all = 0;
  for (const name in fields) {
    const found = survey(fields[name]);
    all |= found;
    if (found === 0 || found & OTHER) continue;
    if (found & WORD) words++;
    terms.push(name);
  }
  if (words < 2 && !(all & (WORD | MINUS_ONE) && !(all & OTHER))) return [];
  const isQuery = (name: string): boolean =>
    PAGING_NAME.test(name) || FILTER_NAME.test(name) || SORT_NAME.test(name);
  if (words > 1) return terms.filter((name) => survey(fields[name]) & WORD || !isQuery(name));
  const isOption = (name: string): boolean =>
    isQuery(name) || (words === 1 && /^(?:order|dir|direction)$/.test(name));
  return terms.some(isOption) ? [] : terms;
}

/** Stops at the first thing that is no direction. */
function survey(value: unknown): number {
  if (typeof value !== 'object' || value === null) return surveyScalar(value);
  let found = 0;
  const pending = [value];
  for (const part of pending) {
    const fields = partsOf(part);
    if (fields === undefined) return OTHER;
    for (const name in fields) {
      const field = fields[name];
      if (typeof field === 'object' && field !== null) {
        if (pending.push(field) > MOST_PARTS) return OTHER;
      } else if (name === '$meta') found |= WORD;
      else if (name !== 'nulls') found |= surveyScalar(field);
      if (found & OTHER) return OTHER;
    }
  }
  return found;
}

function partsOf(value: object): Record<string, unknown> | undefined {
  if (Array.isArray(value) && value.length > MOST_PARTS) return undefined;
  if (Symbol.toStringTag in value) return types.isMap(value) ? fieldsOf(value) : undefined;
  return 'getTime' in value ? undefined : (value as Record<string, unknown>);
}

function surveyScalar(value: unknown): number {
  if (value === undefined || value === null) return 0;
  if (value === 1 || value === '1') return ONE;
  if (value === -1 || value === '-1') return MINUS_ONE;
  return typeof value === 'string' && isDirection(value) ? WORD : OTHER;
}

/** The first letter settles it for most text, in a fraction of the pattern's time. */
function isDirection(text: string): boolean {
  const first = text[0];
  return (first === 'a' || first === 'A' || first === 'd' || first === 'D') && DIRECTION.test(text);
}

/** The entries of a Map that could be properties. */
export function fieldsOf(map: ReadonlyMap<unknown, unknown>): Record<string, unknown> {
  const fields = Object.create(null) as Record<string, unknown>;
  for (const [name, value] of map) if (typeof name === 'string') fields[name] = value;
  return fields;
}

function isPlain(value: unknown): boolean {
  return typeof value === 'object' && value !== null && isClassless(Reflect.getPrototypeOf(value));
}
