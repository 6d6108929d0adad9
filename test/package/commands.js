/* Runs commands and reports steps. Output is shown only on a failure. */
import { spawn } from 'node:child_process';

const TIME_LIMIT = 10 * 60_000;
const running = new Set();

/** Gives the exit code and the output, whatever they are. */
export function attempt(cwd, command, ...args) {
  return new Promise((resolve, reject) => {
    // A process group of its own, so that what it starts can be ended with it.
    const child = spawn(command, args, { cwd, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    const result = { stdout: '', output: '' };
    const timer = setTimeout(() => {
      result.output += '\nIt ran out of time.';
      end(child);
    }, TIME_LIMIT);
    running.add(child);
    child.stdout.on('data', (text) => (result.stdout += text));
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => (result.output += text));
    }
    child.on('error', reject).on('close', (code) => {
      clearTimeout(timer);
      running.delete(child);
      resolve({ ...result, code });
    });
  });
}

/** Gives the standard output of a command that must succeed. */
export async function run(cwd, command, ...args) {
  const { code, stdout, output } = await attempt(cwd, command, ...args);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${output}`);
  return stdout;
}

export function endCommands() {
  running.forEach(end);
}

function end({ pid }) {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {
    // It has just ended by itself.
  }
}

/** Gives whether the step passed. A failure fails the whole run, but does not stop it. */
export async function step(name, work) {
  const start = Date.now();
  try {
    await work();
    console.log(`ok      ${name} (${Math.round((Date.now() - start) / 1000)} s)`);
    return true;
  } catch (error) {
    console.error(`FAILED  ${name}\n${error.message}\n`);
    process.exitCode = 1;
    return false;
  }
}
