// Real servers for the tests, on loopback. Each starts when a test first asks for it, and all workers share it.
//
//   describe.skipIf(!(await available('ceph')))(...)    says why it skips; with CI=true it fails instead
//   const { endpoint } = await server('ceph')
//
// A server is the module NAME.js in this directory, which exports:
//
//   isInstalled()                 whether it can be started
//   install()                     see tools.js; `node test/support/servers/install.js` runs those that are needed
//   start({ dir, launch })        resolves, once it answers, to plain data that has at least `endpoint`. `dir` is empty
//                                 and its own; `launch(command, args, { env })` runs a process that stays in the
//                                 foreground, logs to `dir` and is stopped with the others
//   createBucket(started, name, settings)   optional: see ../buckets.js
//
// A vitest run stops what it started, however it ends. To keep servers up between runs, name a directory in
// TEST_SERVERS_DIR, and stop them later with `node test/support/servers/stop.js DIR`.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { isRunning, recordProcess, recordedProcesses, stopProcesses } from './processes.js';
import { waitFor } from './tools.js';

export { freePort, waitFor } from './tools.js';

export const serverModule = (name) => import(new URL(`./${name}.js`, import.meta.url).href);

const notInstalled = (name) => `${name} is not installed: run \`node test/support/servers/install.js ${name}\``;

export async function available(name) {
  if (await (await serverModule(name)).isInstalled()) return true;
  if (process.env.CI === 'true') throw new Error(notInstalled(name));
  console.warn(`Skipping tests because ${notInstalled(name)}`);
  return false;
}

/** A symbolic link is made in one step and can say who holds it, so a dead holder's lock can be broken. */
async function withLock(path, work) {
  const acquire = () => {
    try {
      fs.symlinkSync(String(process.pid), path);
      return true;
    } catch (error) {
      if (!isRunning(Number(fs.readlinkSync(path)))) fs.rmSync(path);
      throw error;
    }
  };
  await waitFor(`the lock ${path}`, acquire, 180_000);
  try {
    return await work();
  } finally {
    fs.rmSync(path, { force: true });
  }
}

function launchIn(dir, command, args = [], { env } = {}) {
  const log = fs.openSync(join(dir, 'output.log'), 'a');
  const options = { cwd: dir, env: { ...process.env, ...env }, detached: true, stdio: ['ignore', log, log] };
  const child = spawn(command, args.map(String), options);
  fs.closeSync(log);
  child.unref();
  recordProcess(dir, child.pid);
  return child;
}

/** The directory that holds this run's servers and scratch buckets. */
export function runDirectory() {
  const root = process.env.TEST_SERVERS_DIR;
  if (!root) throw new Error('Outside vitest, set TEST_SERVERS_DIR to a directory for the test servers');
  fs.mkdirSync(root, { recursive: true });
  return root;
}

/** Finding out whether a server runs takes the lock and a `ps` for each process, so a test file does it once. */
const known = new Map();

/** What the server's `start` returned, from this process or another. */
export async function server(name) {
  if (!known.has(name)) known.set(name, await findOrStart(name));
  return known.get(name);
}

async function findOrStart(name) {
  const module = await serverModule(name);
  if (!(await module.isInstalled())) throw new Error(notInstalled(name));
  const dir = join(runDirectory(), name);
  const stateFile = join(dir, 'started.json');

  return withLock(`${dir}.lock`, async () => {
    if (fs.existsSync(stateFile) && recordedProcesses(dir).every(({ alive }) => alive)) {
      return JSON.parse(fs.readFileSync(stateFile, 'utf8'));
    }
    stopProcesses(dir);
    fs.rmSync(dir, { recursive: true, force: true });
    fs.mkdirSync(dir);
    try {
      const started = await module.start({ dir, launch: (...args) => launchIn(dir, ...args) });
      fs.writeFileSync(stateFile, JSON.stringify(started));
      return started;
    } catch (cause) {
      stopProcesses(dir);
      const output = fs.readFileSync(join(dir, 'output.log'), { encoding: 'utf8', flag: 'a+' }).slice(-2000);
      throw new Error(`${name} did not start: ${cause.message}\n${output}`, { cause });
    }
  });
}
