// Commits a write, and dies before it could evict anything.
import pg from 'pg';

const [url, sql] = process.argv.slice(2);
const client = new pg.Client(url);
await client.connect();
await client.query(sql);
process.kill(process.pid, 'SIGKILL');
