// Real mounts for tests, made by bin/bucketmount. Importing this file from a test arranges the clean-up, and skips that
// test file where there is no FUSE.
import { execFileSync, spawnSync } from 'node:child_process';
import { accessSync, chmodSync, constants, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BUCKETMOUNT, run, runOrThrow, signal } from './cli.js';

export { cli } from './cli.js';

export const FRONT_ENDS = ['kernel', 'native'];

const mounts = new Set();
let scratchRoot;

/** A new empty directory that other users can reach. The clean-up unmounts whatever is mounted in it, and removes it. */
export function scratchDirectory(name = 'scratch') {
  scratchRoot ??= realpathSync(mkdtempSync(join(tmpdir(), 'bucketmount-test-')));
  const directory = mkdtempSync(join(scratchRoot, `${name}-`));
  for (const path of [scratchRoot, directory]) chmodSync(path, 0o755);
  return directory;
}

/** The lines of the mount table for `directory` and all below it. */
export function mountsUnder(directory) {
  const unescape = (field) => field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
  return readFileSync('/proc/self/mounts', 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => line.split(' ').map(unescape))
    .map(([source, path, type, options]) => ({ source, path, type, options: options.split(',') }))
    .filter(({ path }) => `${path}/`.startsWith(`${directory}/`));
}

/** A daemon is not our child, so it may linger as a zombie. Its files are closed once its last thread has gone. */
export function isRunning(pid) {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'utf8');
    return !(/^State:\s+[ZX]/m.test(status) && /^Threads:\s+[01]$/m.test(status));
  } catch {
    return false;
  }
}

export async function exitOf(pid, timeout = 30_000) {
  for (const deadline = Date.now() + timeout; isRunning(pid); await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`process ${pid} is still running after ${timeout} ms`);
  }
}

/** A name, a uid, or `{uid, gid}`. Only root can run a script as someone else. */
function idsOf(user) {
  if (typeof user === 'number') return { uid: user, gid: user };
  if (typeof user !== 'string') return user;
  const id = (flag) => Number(execFileSync('id', [flag, user], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

class Mount {
  #bucket;
  #options;
  #logFile;

  constructor(bucket, { directory = scratchDirectory('mount'), cacheDir = scratchDirectory('cache'), ...options }) {
    this.#bucket = bucket;
    this.#options = options;
    this.#logFile = options.logFile ?? join(scratchDirectory('log'), 'mount.log');
    this.directory = directory;
    this.cacheDir = cacheDir;
    mkdirSync(directory, { recursive: true });
  }

  path(...names) {
    return join(this.directory, ...names);
  }

  /** All that was logged so far, over remounts too, as lines of JSON. */
  log() {
    return readFileSync(this.#logFile, 'utf8');
  }

  /** Runs bash with `-e -o pipefail` in the mount, and gives its standard output. Takes `user`, `env` and `timeout`. */
  sh(script, { user, ...options } = {}) {
    // The script changes directory itself: spawn's `cwd` would block this process until the mount answered.
    const args = ['-e', '-o', 'pipefail', '-c', `cd "$1"; shift; ${script}`, 'bash', this.directory];
    return runOrThrow('bash', args, { ...idsOf(user), ...options });
  }

  /** Throws, with what was printed, unless all is in the bucket. So does `unmount`. */
  async sync(options) {
    await runOrThrow(BUCKETMOUNT, ['sync', this.directory], options);
  }

  async unmount(options) {
    await runOrThrow(BUCKETMOUNT, ['unmount', this.directory], options);
    await exitOf(this.pid);
    mounts.delete(this);
  }

  /** Leaves the dead mount point behind, as a crash would. */
  async kill() {
    if (mounts.delete(this) && isRunning(this.pid)) signal(this.pid, 'SIGKILL');
    await exitOf(this.pid);
  }

  /** Mounts again with the same cache and directory, after unmounting if need be. `options` replace the earlier ones. */
  async remount(options = {}) {
    if (mounts.has(this) && isRunning(this.pid)) await this.unmount();
    const { fuse, args = [], env } = Object.assign(this.#options, options);
    const { url, args: storeArgs = [], env: storeEnv } = this.#bucket;
    const flags = ['--cache-dir', this.cacheDir, '--log-file', this.#logFile, ...(fuse ? ['--fuse', fuse] : [])];
    const printed = await runOrThrow(BUCKETMOUNT, ['mount', url, this.directory, ...storeArgs, ...flags, ...args], {
      env: { ...storeEnv, ...env },
    });
    this.pid = Number(/\(pid (\d+),/.exec(printed)[1]);
    mounts.add(this);
    return this;
  }
}

/**
 * `bucket` needs a `url`, and may have `args` and `env`. The options are `fuse`, `args`, `env`, `cacheDir`, `directory`
 * and `logFile`.
 */
export function mount(bucket, options = {}) {
  return new Mount(bucket, options).remount();
}

/** Runs by itself after a test file. A script that mounts must call it. */
export async function cleanUp() {
  const live = [...mounts];
  const kills = await Promise.allSettled(live.map((mounted) => mounted.kill()));
  const roots = [...live.map(({ directory }) => directory), ...(scratchRoot ? [scratchRoot] : [])];
  const mountPoints = () => [...new Set(roots.flatMap(mountsUnder).map(({ path }) => path))];
  for (const path of mountPoints().reverse()) {
    const { code } = await run('fusermount3', ['-uz', path]);
    if (code !== 0) await run('umount', ['--lazy', path]);
  }
  // Deleting through a mount would delete from its bucket.
  if (mountPoints().length > 0) throw new Error(`could not unmount ${mountPoints().join(', ')}`);
  if (scratchRoot) rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 5 });
  scratchRoot = undefined;
  for (const { reason } of kills) if (reason) throw reason;
}

function whyNoFuse() {
  try {
    accessSync('/dev/fuse', constants.R_OK | constants.W_OK);
  } catch (error) {
    return `/dev/fuse cannot be opened (${error.code})`;
  }
  return spawnSync('fusermount3', ['--version']).error && 'fusermount3 is not installed';
}

if (process.env.VITEST) {
  const { afterAll, TestRunner } = await import('vitest');
  const obstacle = whyNoFuse();
  if (obstacle && process.env.CI === 'true') throw new Error(`the mount tests need FUSE, but ${obstacle}`);
  if (obstacle) {
    const { file } = TestRunner.getCurrentSuite();
    process.stderr.write(`Skipping ${file.name}: ${obstacle}\n`);
    file.mode = 'skip';
  }
  afterAll(cleanUp);
}
