import { DOMParser, type Element } from '@xmldom/xmldom';
import { messageOf, quote } from '../../util/errors.js';
import { invalidFile, type Place, placeAfter } from './place.js';

const MAX_DEPTH = 32;

export interface Attribute {
  readonly name: string;
  readonly value: string;
  readonly place: Place;
}

/** An element, without its text, comments and namespace attributes. */
export interface XmlTag {
  readonly name: string;
  readonly namespace: string;
  readonly attributes: readonly Attribute[];
  readonly children: readonly XmlTag[];
  readonly place: Place;
}

interface Located {
  lineNumber?: number;
  columnNumber?: number;
}

/** Gives the root element. xmldom does no I/O, and knows only the five entities of XML itself. */
export function parseXml(file: string, text: string): XmlTag {
  let problem: Error | undefined;
  const parser = new DOMParser({
    onError: (_level, message, context: { locator?: Located }) => {
      // Decoding was strict, so such a character is one that the file really holds.
      if (message.startsWith('Unicode replacement character')) return;
      const fix = /entity/i.test(message)
        ? 'Entities are never expanded: write the value itself, and "&" as "&amp;".'
        : 'Mend the markup at or just after this place.';
      problem ??= invalidFile(
        placeOf(file, context.locator ?? {}),
        `the XML is broken: ${quote(message)}. ${fix}`,
      );
      throw problem;
    },
  });
  // XML forbids blank lines before the declaration. Blanking it allows them, and moves nothing.
  const source = text.replace(/^\s*<\?xml\s[^<>]*\?>/, (head) => head.replace(/[^\r\n]/g, ' '));
  if (source.trim() === '') {
    throw invalidFile(placeAfter(file, ''), 'the file is empty. It needs an <ehcache> element.');
  }
  let root: Element;
  try {
    root = parser.parseFromString(source, 'text/xml').documentElement as Element;
  } catch (cause) {
    throw problem ?? invalidFile(file, `the XML is broken: ${quote(messageOf(cause))}.`, cause);
  }
  return toTag(file, root, 1);
}

function placeOf(file: string, { lineNumber, columnNumber }: Located): Place {
  return { file, line: lineNumber || 1, column: columnNumber || 1 };
}

function toTag(file: string, element: Element, depth: number): XmlTag {
  const place = placeOf(file, element);
  if (depth > MAX_DEPTH) {
    throw invalidFile(place, `elements nest more than ${MAX_DEPTH} deep. Remove the inner ones.`);
  }
  return {
    name: element.localName ?? element.tagName,
    namespace: element.namespaceURI ?? '',
    attributes: Array.from(element.attributes)
      .filter(({ name }) => name !== 'xmlns' && !name.includes(':'))
      .map((node) => ({ name: node.name, value: node.value, place: placeOf(file, node) })),
    children: Array.from(element.childNodes)
      .filter((node) => node.nodeType === node.ELEMENT_NODE)
      .map((node) => toTag(file, node as Element, depth + 1)),
    place,
  };
}
