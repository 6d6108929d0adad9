/* MongoDB's ids arrive in routes as text, as numbers do, so a key treats both alike. */

const HEX = /^[0-9a-f]{24}$/;

/** Whether text is what an ObjectId prints as. */
export function isObjectIdText(text: string): boolean {
  return text.length === 24 && HEX.test(text);
}

/** The text of an ObjectId of any version of `bson`, or `undefined` for any other value. */
export function objectIdText(value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const id = value as { _bsontype?: unknown; toHexString?: unknown };
  if (!('toHexString' in id) || typeof id.toHexString !== 'function') return undefined;
  if (id._bsontype !== 'ObjectId' && id._bsontype !== 'ObjectID') return undefined;
  return String(id.toHexString.call(id));
}
