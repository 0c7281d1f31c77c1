// One mount program, run in the foreground so that its memory and CPU time can be read.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const MOUNT_TIMEOUT_MS = 30_000;
const EXIT_TIMEOUT_MS = 15_000;
const CLOCK_TICKS_PER_SECOND = 100;
const KEPT_LOG_CHARACTERS = 4000;

const isMounted = (directory) => readFileSync('/proc/self/mounts', 'utf8').includes(` ${directory} fuse`);

export async function detach(directory) {
  if (isMounted(directory)) await promisify(execFile)('fusermount3', ['-uz', directory]).catch(() => {});
}

const procFile = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');
const statOf = (pid) => procFile(pid, 'stat').split(') ').at(-1).split(' ');

function familyOf(pid) {
  const isChild = (other) => {
    try {
      const [state, parent] = statOf(other);
      return state !== 'Z' && parent === String(pid);
    } catch {
      return false;
    }
  };
  const children = readdirSync('/proc').filter((name) => /^\d+$/.test(name) && isChild(name));
  return [pid, ...children.flatMap(familyOf)];
}

function usageOf(pid) {
  const fields = procFile(pid, 'status') + procFile(pid, 'smaps_rollup');
  const bytes = (field) => 1024 * new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(fields)[1];
  // In user and in system mode, its own and then those of its children that have ended.
  const ticks = statOf(pid).slice(11, 15).map(Number);
  const cpuSeconds = ticks.reduce((sum, count) => sum + count) / CLOCK_TICKS_PER_SECOND;
  return { memory: bytes('Pss'), peakMemory: bytes('VmHWM'), mapped: bytes('RssFile'), cpuSeconds };
}

/** A supervisor's state log lies in memory files, which no process maps. */
function stateBytesOf(pid) {
  const paths = readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`);
  const isState = (path) => existsSync(path) && readlinkSync(path).includes('bucketmount-state');
  return paths.filter(isState).reduce((sum, path) => sum + statSync(path).size, 0);
}

export class Daemon {
  /** The tail of the process's output. */
  log = '';
  #child;
  #exited;

  /** Resolves once the mount answers. */
  static async start(command, directory) {
    const daemon = new Daemon(command, directory);
    const deadline = Date.now() + MOUNT_TIMEOUT_MS;
    while (!isMounted(directory)) {
      if (!daemon.#running || Date.now() > deadline) {
        await daemon.kill();
        throw new Error(`${command.argv.join(' ')} did not mount:\n${daemon.log}`);
      }
      await sleep(5);
    }
    await stat(directory);
    return daemon;
  }

  constructor({ argv: [program, ...args], env }, directory) {
    this.directory = directory;
    this.#child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    const record = (text) => (this.log = (this.log + text).slice(-KEPT_LOG_CHARACTERS));
    this.#child.stdout.on('data', record);
    this.#child.stderr.on('data', record);
    this.#exited = once(this.#child, 'exit').catch((error) => record(error.message));
  }

  get #running() {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  children() {
    return familyOf(this.#child.pid).slice(1).map(Number);
  }

  /**
   * Memory now, by PSS, and at its peak, and CPU time, of the process and its descendants together. They all map one
   * program, whose pages the peak counts once.
   */
  usage() {
    const each = familyOf(this.#child.pid).map(usageOf);
    const total = (field) => each.reduce((sum, usage) => sum + usage[field], 0);
    const shared = total('mapped') - Math.max(...each.map(({ mapped }) => mapped));
    const state = stateBytesOf(this.#child.pid);
    return {
      memory: total('memory') + state,
      peakMemory: total('peakMemory') - shared + state,
      cpuSeconds: total('cpuSeconds'),
    };
  }

  /** Unmounts, and waits for the process to exit before killing it, so that it can write a CPU profile. */
  async stop() {
    await detach(this.directory);
    await Promise.race([this.#exited, sleep(EXIT_TIMEOUT_MS, undefined, { ref: false })]);
    await this.kill();
  }

  /** Kills the process and detaches the mount, which fails any call that is blocked on it. */
  async kill() {
    this.#child.kill('SIGKILL');
    await this.#exited;
    await detach(this.directory);
  }
}
