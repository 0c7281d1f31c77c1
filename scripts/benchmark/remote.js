// Runs a module in a process of its own and calls its exports, so that its work cannot delay the timing thread.
import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const THIS_FILE = fileURLToPath(import.meta.url);

/** Resolves, once the module has loaded, to an object with its functions and `exit`. */
export async function loadRemote(moduleUrl, { env } = {}) {
  const child = fork(THIS_FILE, [moduleUrl.href], {
    execArgv: ['--expose-gc'],
    serialization: 'advanced',
    env: { ...process.env, ...env },
  });
  const pending = new Map();
  let nextId = 0;
  child.on('message', ({ id, value, error }) => {
    pending.get(id)[error ? 'reject' : 'resolve'](error ?? value);
    pending.delete(id);
  });
  child.on('exit', (code, signal) => {
    for (const { reject } of pending.values()) reject(new Error(`${moduleUrl} ended with ${code ?? signal}`));
  });

  const nextReply = () => new Promise((resolve, reject) => pending.set(nextId++, { resolve, reject }));
  const remote = { exit: () => child.kill('SIGKILL') };
  for (const name of await nextReply()) {
    remote[name] = (...args) => {
      child.send({ id: nextId, name, args });
      return nextReply();
    };
  }
  return remote;
}

async function serve(moduleUrl) {
  const functions = await import(moduleUrl);
  // Ctrl-C reaches the whole process group, and the parent still needs this process while it cleans up.
  process.on('SIGINT', () => {}).on('disconnect', () => process.exit());
  process.on('message', async ({ id, name, args }) => {
    try {
      process.send({ id, value: await functions[name](...args) });
    } catch (error) {
      process.send({ id, error });
    }
  });
  process.send({ id: 0, value: Object.keys(functions) });
}

if (process.argv[1] === THIS_FILE) await serve(process.argv[2]);
