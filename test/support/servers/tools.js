// What the server modules need to install and start themselves.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** Where servers that are not system packages are installed. */
export const TOOLS = resolve(process.env.TEST_TOOLS_DIR ?? join(import.meta.dirname, '../../../.tools'));

/** The path of an installed program, or undefined. */
export function which(program) {
  const directories = [join(TOOLS, 'bin'), ...process.env.PATH.split(':'), '/usr/sbin'];
  return directories.map((directory) => join(directory, program)).find((path) => existsSync(path));
}

export function run(command, args, { env } = {}) {
  execFileSync(command, args, { stdio: 'inherit', env: { ...process.env, ...env } });
}

export function aptInstall(...packages) {
  if (!which('apt-get')) throw new Error(`there is no apt-get here: install ${packages.join(', ')} by hand`);
  const asRoot = (...args) => run(process.getuid() === 0 ? 'env' : 'sudo', ['DEBIAN_FRONTEND=noninteractive', ...args]);
  asRoot('apt-get', 'update', '-qq');
  asRoot('apt-get', 'install', '-qq', '--yes', '--no-install-recommends', ...packages);
}

/** Installs into the virtual environment TOOLS/NAME. */
export function pipInstall(name, ...requirements) {
  const createEnvironment = () => run('python3', ['-m', 'venv', join(TOOLS, name)]);
  try {
    createEnvironment();
  } catch {
    aptInstall('python3-venv');
    createEnvironment();
  }
  run(join(TOOLS, name, 'bin/pip'), ['install', '--quiet', '--no-compile', ...requirements]);
}

/** Installs packages from conda-forge into a new environment: TOOLS/conda/NAME, unless NAME is an absolute path. */
export function condaInstall(name, ...packages) {
  const installer = ['micromamba', 'mamba', 'conda'].map(which).find(Boolean);
  if (!installer) throw new Error(`${packages.join(' and ')} must come from conda-forge: install micromamba first`);
  const prefix = resolve(TOOLS, 'conda', name);
  rmSync(prefix, { recursive: true, force: true });
  run(installer, ['create', '-q', '-y', '-p', prefix, '--override-channels', '-c', 'conda-forge', ...packages]);
}

/** Makes a program of TOOLS/conda/NAME one that `which` finds. */
export function linkCondaProgram(name, program, alias = program) {
  const link = join(TOOLS, 'bin', alias);
  mkdirSync(join(TOOLS, 'bin'), { recursive: true });
  rmSync(link, { force: true });
  symlinkSync(join('../conda', name, 'bin', program), link);
}

/** All are held at once, so that they differ. */
export async function freePorts(count) {
  const listeners = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const ports = listeners.map((listener) => listener.address().port);
  await Promise.all(listeners.map((listener) => once(listener.close(), 'close')));
  return ports;
}

export const freePort = async () => (await freePorts(1))[0];

/** Polls until `probe` gives something truthy, and returns that. A probe that throws is tried again. */
export async function waitFor(what, probe, timeout = 90_000) {
  let cause;
  const deadline = Date.now() + timeout;
  for (let pause = 10; Date.now() < deadline; pause = Math.min(2 * pause, 100)) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    await sleep(pause);
  }
  throw new Error(`timed out waiting for ${what}`, { cause });
}

/** Any status will do. */
export const waitForHttp = (url) =>
  waitFor(url, () => fetch(url, { method: 'HEAD', signal: AbortSignal.timeout(5000) }));
