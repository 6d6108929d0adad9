import { fieldsOf, type LibraryClass } from './library-class.js';

function asText(type: new (text: string) => URL | URLSearchParams): LibraryClass {
  return {
    type,
    identity: ['text', 1],
    encode: (value: URL | URLSearchParams) => [value.toString(), fieldsOf(value)],
    decode: ([text, fields]: [string, object]) =>
      Object.defineProperties(new type(text), Object.getOwnPropertyDescriptors(fields)),
  };
}

export const URL_CLASSES: readonly LibraryClass[] = [asText(URL), asText(URLSearchParams)];
