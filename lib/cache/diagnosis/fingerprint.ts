import { createHash } from 'node:crypto';
import { types } from 'node:util';

const MAX_PARTS = 20_000;

/** A hash of a value's data, to tell whether two loads gave the same. It runs none of the app's code, and gives nothing for a large value. */
export function fingerprintOf(value: unknown): string | undefined {
  const parts: unknown[] = [value];
  const seen = new Set<object>();
  let text = '';
  for (const part of parts) {
    if (parts.length > MAX_PARTS || text.length > 100 * MAX_PARTS) return undefined;
    if (typeof part !== 'object' || part === null)
      text += `${typeof part === 'function' ? '' : String(part)}\0`;
    else if (types.isDate(part)) parts.push(Date.prototype.getTime.call(part));
    else if (ArrayBuffer.isView(part))
      parts.push(
        Buffer.from(
          part.buffer,
          part.byteOffset,
          Math.min(part.byteLength, 100 * MAX_PARTS + 1),
        ).toString('latin1'),
      );
    else if (!types.isProxy(part) && seen.size < seen.add(part).size) {
      const size = Array.isArray(part)
        ? part.length
        : types.isMap(part) || types.isSet(part)
          ? part.size
          : 0;
      if (size > MAX_PARTS) return undefined;
      if (types.isMap(part)) Map.prototype.forEach.call(part, (item, key) => parts.push(key, item));
      if (types.isSet(part)) Set.prototype.forEach.call(part, (item) => parts.push(item));
      // Mongoose and Sequelize keep a row's data beside their own state.
      const keys = Object.keys(part);
      const own = keys.filter((key) => key === '_doc' || key === 'dataValues');
      for (const key of own.length > 0 ? own : keys)
        parts.push(key, Object.getOwnPropertyDescriptor(part, key)?.value);
      text += `${keys.length}\0`;
    }
  }
  return createHash('sha1').update(text).digest('base64');
}
