import { deepStrictEqual } from 'node:assert';
import { connect } from 'node:net';
import { type Figures, SLICE } from './suite.js';
import { KEYS, row } from './workload.js';

const CONNECTIONS = 32;

/** Raw sockets, because an HTTP client would be slower than the server. */
export async function httpLoad(port: number): Promise<Figures> {
  const response = await fetch(`http://127.0.0.1:${port}/users/7`);
  deepStrictEqual(await response.json(), row(7));

  let sent = 0;
  const startedAt = performance.now();
  const drive = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const socket = connect({ port, host: '127.0.0.1', noDelay: true })
        .setEncoding('latin1')
        .on('error', reject);
      const ask = (): boolean =>
        socket.write(`GET /users/${sent++ % KEYS} HTTP/1.1\r\nHost: bench\r\n\r\n`);
      let answer = '';
      socket.on('data', (text: string) => {
        if (!(answer += text).endsWith('}')) return;
        if (!answer.startsWith('HTTP/1.1 200')) socket.destroy(new Error(answer));
        else if (performance.now() - startedAt < 4 * SLICE) ask();
        else socket.end(resolve);
        answer = '';
      });
      ask();
    });
  await Promise.all(Array.from({ length: CONNECTIONS }, drive));
  return { 'requests a second': (sent / (performance.now() - startedAt)) * 1_000 };
}
