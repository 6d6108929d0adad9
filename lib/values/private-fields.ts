import { tokenizer, tokTypes } from 'acorn';
import { hasMinifiedFields } from './minified-fields.js';

/** The helpers that TypeScript, Babel, SWC and esbuild call in place of `#field`. */
const HELPER = /^_*class_?private|^__private(?:Add|Get|Set|Method)/i;

/** A WeakMap or WeakSet keyed by the instance, whether a compiler or a person wrote it. */
const SIDE_TABLE = /(?<!\. )\bname \. (?:set \( this ,|(?:get|has|add) \( this \))/;

/** Where bson's ObjectId remembers its text, which it can always work out again. */
const HARMLESS_TABLE = '__idCache';

const WORTH_READING = /#|private|\(\s*_?this\d*\s*[,)]/i;
const TABLE_METHODS = ['get', 'set', 'has', 'add'];

/**
 * Whether the source of a class shows state kept outside its properties. It is read as tokens, so
 * strings, comments and patterns do not count.
 */
export function hasPrivateFields(source: string): boolean {
  if (!WORTH_READING.test(source)) return false;

  const outline: string[] = [];
  try {
    for (const { type, start, end } of tokenizer(source, { ecmaVersion: 'latest' })) {
      const text = source.slice(start, end);
      if (type === tokTypes.privateId) return true;
      if (type === tokTypes.name && HELPER.test(text)) return true;
      outline.push(type === tokTypes.name ? outlineName(text) : type.label);
    }
  } catch {
    // Syntax newer than the tokenizer leaves doubt, and sharing is the safe side of it.
    return true;
  }
  return SIDE_TABLE.test(outline.join(' ')) || hasMinifiedFields(source);
}

function outlineName(name: string): string {
  if (/^_this\d*$/.test(name)) return 'this';
  return name === HARMLESS_TABLE || TABLE_METHODS.includes(name) ? name : 'name';
}
