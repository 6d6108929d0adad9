import { isIPv6 } from 'node:net';
import { invalidOption } from '../../options/readers.js';
import { CachingError, quote } from '../../util/errors.js';

const DEFAULT_PORT = 11_211;
const ADDRESS = /^(?:\[(?<ipv6>[^\]]+)\]|(?<name>\w[\w.-]*))(?::(?<port>\d{1,5}))?$/;

export interface Address {
  readonly host: string;
  readonly port: number;
  /** `host:port` in one spelling, since it decides the server's place on the ring. */
  readonly name: string;
}

/** Reads a list of addresses, or text with commas or spaces between them. */
export function readAddresses(input: unknown, path: string): Address[] {
  // Text with a login is not split, so that no part of a password passes for a host and is quoted.
  const split = typeof input === 'string' && !input.includes('@');
  const list: unknown = split ? input.split(/[\s,]+/).filter(Boolean) : input;
  if (!Array.isArray(list)) {
    throw invalidOption(path, "a list of 'host:port', or text with commas between them", input);
  }
  if (list.length === 0) throw new CachingError('INVALID_OPTION', `${path} names no server.`);

  const addresses = Array.from(list, (item, index) => readAddress(item, `${path}[${index}]`));
  const names = addresses.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated !== undefined) {
    throw new CachingError('INVALID_OPTION', `${path} names ${quote(repeated)} twice.`);
  }
  return addresses;
}

function readAddress(input: unknown, path: string): Address {
  const text = typeof input === 'string' ? input.trim().toLowerCase() : '';
  const parts = ADDRESS.exec(isIPv6(text) ? `[${text}]` : text)?.groups ?? {};
  const port = Number(parts.port ?? DEFAULT_PORT);
  if (port >= 1 && port <= 65_535) {
    // The resolver would take a port on its own for an IPv4 address.
    if (parts.name && !/^\d+$/.test(parts.name)) {
      return { host: parts.name, port, name: `${parts.name}:${port}` };
    }
    if (parts.ipv6 && isIPv6(parts.ipv6)) {
      return { host: parts.ipv6, port, name: `[${parts.ipv6}]:${port}` };
    }
  }
  throw invalidOption(path, "'host', 'host:port' or '[IPv6]:port'", input);
}
