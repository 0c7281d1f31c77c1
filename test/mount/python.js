// A Python process that a test drives line by line, for the system calls that Node lacks and for holding locks.
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { start } from '../support/cli.js';

const LOOP = `
import errno, json, os, signal, struct, sys
from fcntl import *
signal.signal(signal.SIGINT, signal.default_int_handler)
def probe(fd, kind, start=0, length=0):
    kind, _, start, length, pid = struct.unpack('hhqqi', fcntl(fd, F_GETLK, struct.pack('hhqqi', kind, 0, start, length, 0)))
    return None if kind == F_UNLCK else [kind, start, length, pid]
for line in sys.stdin:
    try:
        result = None
        exec(json.loads(line))
    except OSError as error:
        result = {errno.EAGAIN: 'EAGAIN', errno.EDEADLK: 'EDEADLK'}.get(error.errno) or errno.errorcode[error.errno]
    except KeyboardInterrupt:
        result = 'interrupted'
    print(json.dumps(result, default=bytes.decode), flush=True)
`;

/** Gives a function that runs statements, and resolves to the `result` that they set, or to the name of an errno. */
export function python() {
  const { child, output, finished } = start('python3', ['-ISc', LOOP], { stdio: 'pipe' });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  async function run(statements) {
    child.stdin.write(`${JSON.stringify(statements)}\n`);
    const { value } = await lines.next();
    return value === undefined ? `ended: ${(await finished).code} ${output.stderr}` : JSON.parse(value);
  }
  return Object.assign(run, { child, finished });
}
