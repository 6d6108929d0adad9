import { connect } from 'node:net';
import { HOST } from './process.js';

export type Argument = string | number | Buffer;

/** Runs commands on a connection of their own, and gives the last reply. Bytes come as Latin-1. */
export function send(port: number, commands: Argument[][]): Promise<any> {
  return new Promise((resolve, reject) => {
    const socket = connect(port, HOST).setEncoding('latin1');
    let text = '';
    socket.on('error', reject).on('close', () => reject(new Error('The server hung up.')));
    socket.on('data', (chunk) => {
      const cursor = { text: (text += String(chunk)), at: 0 };
      const reply = commands.map(() => parse(cursor)).at(-1);
      if (cursor.at > text.length) return;
      socket.destroy();
      if (reply instanceof Error) reject(reply);
      else resolve(reply);
    });
    socket.write(Buffer.concat(commands.flatMap(encode)));
  });
}

function encode(args: Argument[]): Buffer[] {
  const parts = args.flatMap((arg) => {
    const bytes = Buffer.isBuffer(arg) ? arg : Buffer.from(String(arg));
    return [Buffer.from(`$${bytes.length}\r\n`), bytes, Buffer.from('\r\n')];
  });
  return [Buffer.from(`*${args.length}\r\n`), ...parts];
}

/** Leaves the cursor past the end of the text if the reply is incomplete. */
function parse(cursor: { text: string; at: number }): unknown {
  const { text, at } = cursor;
  const end = text.indexOf('\r\n', at);
  cursor.at = end < 0 ? Infinity : end + 2;
  if (end < 0) return undefined;
  const line = text.slice(at + 1, end);
  if (text[at] === '+') return line;
  if (text[at] === '-') return new Error(line);
  const number = Number(line);
  if (text[at] === ':') return number;
  if (number < 0) return null;
  if (text[at] === '*') return Array.from({ length: number }, () => parse(cursor));
  cursor.at += number + 2;
  return text.slice(end + 2, end + 2 + number);
}
