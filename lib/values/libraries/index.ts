// Libraries are recognised by shape: none is imported, and an app may hold two copies of one.
import type { LibraryClass } from './library-class.js';
import { momentClassOf } from './moment.js';
import { mongooseClassOf } from './mongoose.js';
import { sequelizeClassOf } from './sequelize.js';
import { URL_CLASSES } from './url.js';

/** Holds no refusals: a class may become a model later. */
const found = new WeakMap<object, LibraryClass>();

/** How to rebuild the direct instances of a prototype, if it is of a library that is known here. */
export function libraryClassOf(prototype: object | null): LibraryClass | undefined {
  if (prototype === null || prototype === Object.prototype) return undefined;
  const entry = found.get(prototype) ?? recognise(prototype);
  if (entry) found.set(prototype, entry);
  return entry;
}

function recognise(prototype: object): LibraryClass | undefined {
  return (
    URL_CLASSES.find(({ type }) => type.prototype === prototype) ??
    sequelizeClassOf(prototype) ??
    mongooseClassOf(prototype) ??
    momentClassOf(prototype)
  );
}
