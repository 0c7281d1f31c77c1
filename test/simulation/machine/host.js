// A machine: a disk, and processes that can be killed at any system call.
import crypto from 'node:crypto';
import { Disk } from './disk.js';
import { fileSystemFor } from './node-fs.js';
import { sqliteFor } from './sqlite.js';

/** What a system call throws in a dead process, whose code may still be unwinding. */
export class Killed extends Error {}

export class Host {
  processes = new Set();
  /** Hears of each crash, before anything restarts. */
  onCrash = () => {};
  #planned;
  #pids = 0;

  constructor(name, { clock, random, program }) {
    Object.assign(this, { name, clock, random, program });
    this.disk = new Disk(random);
  }

  spawn(name) {
    const process = new Process(this, name, ++this.#pids);
    this.processes.add(process);
    return process;
  }

  /** Kills whichever process makes the system call after the next `calls`. A power cut kills them all. */
  planCrash(calls, powerCut) {
    this.#planned = { calls, powerCut };
  }

  cancelCrash() {
    this.#planned = undefined;
  }

  crash(process, powerCut) {
    this.#planned = undefined;
    const victims = powerCut ? [...this.processes] : [process];
    for (const victim of victims) victim.exit('killed');
    if (powerCut) this.disk.losePower();
    this.onCrash(victims, powerCut);
  }

  countCall(process) {
    if (this.#planned && this.#planned.calls-- === 0) this.crash(process, this.#planned.powerCut);
  }
}

class Process {
  isAlive = true;
  /** What the kernel does when the process ends: release its locks, and close its connections. */
  atExit = new Set();

  constructor(host, name, pid) {
    Object.assign(this, { host, name, pid });
    const globals = globalsFor(this);
    this.load = host.program.instantiate(globals, builtinsFor(this, globals));
  }

  /** Every effect outside the process begins with this. */
  systemCall() {
    if (this.isAlive) this.host.countCall(this);
    if (!this.isAlive) throw new Killed();
  }

  after(delay, action) {
    return this.host.clock.after(delay, () => this.isAlive && action());
  }

  /** The work's result, or a `Killed` if the process dies first. */
  perform(work) {
    return new Promise((resolve, reject) => {
      const die = () => reject(new Killed());
      if (!this.isAlive) return die();
      this.atExit.add(die);
      work()
        .then(resolve, reject)
        .finally(() => this.atExit.delete(die));
    });
  }

  exit(cause) {
    this.isAlive = false;
    this.wasKilled = cause === 'killed';
    this.host.processes.delete(this);
    for (const action of [...this.atExit]) action();
    this.atExit.clear();
  }
}

function timersFor(process) {
  const { clock } = process.host;
  const start = (repeats, action, delay, ...values) => {
    const timer = {
      ref: () => timer,
      unref: () => timer,
      refresh() {
        if (timer.isCleared) return timer;
        clock.cancel(timer.event);
        timer.event = process.after(Math.max(1, delay ?? 1), () => (repeats && timer.refresh(), action(...values)));
        return timer;
      },
    };
    return timer.refresh();
  };
  const clear = (timer) => timer && ((timer.isCleared = true), clock.cancel(timer.event));
  return {
    setTimeout: (...request) => start(false, ...request),
    setInterval: (...request) => start(true, ...request),
    setImmediate: (action) => process.after(0, action),
    clearTimeout: clear,
    clearInterval: clear,
  };
}

function globalsFor(process) {
  const { clock, random } = process.host;
  const timers = timersFor(process);
  let readings = 0;
  return {
    ...timers,
    Date: class extends Date {
      constructor(time = clock.date) {
        super(time);
      }
      static now = () => clock.date;
    },
    // Like a real one, it never gives the same reading twice.
    performance: { timeOrigin: clock.date - Math.floor(clock.now), now: () => clock.now + ++readings * 1e-7 },
    Math: Object.create(Math, { random: { value: () => random.next() } }),
    AbortSignal: {
      any: (signals) => AbortSignal.any(signals),
      timeout(time) {
        const controller = new AbortController();
        timers.setTimeout(() => controller.abort(), time);
        return controller.signal;
      },
    },
    process: { pid: process.pid, env: {}, platform: 'linux', getuid: () => 1000, getgid: () => 1000 },
    globalThis: { AbortController, AbortSignal },
  };
}

function builtinsFor(process, { setTimeout, clearTimeout, setImmediate }) {
  const { name, random } = process.host;
  const fs = fileSystemFor(process);
  const sleep = (time, value, { signal } = {}) =>
    new Promise((wake, reject) => {
      signal?.throwIfAborted();
      const timer = setTimeout(wake, time, value);
      signal?.addEventListener('abort', () => (clearTimeout(timer), reject(signal.reason)));
    });
  return {
    'node:fs': fs,
    'node:fs/promises': fs.promises,
    'node:os': { hostname: () => name },
    'node:timers/promises': { setTimeout: sleep, setImmediate: () => new Promise(setImmediate) },
    'node:crypto': {
      createHash: crypto.createHash,
      randomBytes: (length) => random.bytes(length),
      randomUUID: () => random.bytes(18).toString('hex'),
    },
    'node:diagnostics_channel': { channel: () => ({}), tracingChannel: () => ({}) },
    'better-sqlite3': sqliteFor(process),
  };
}
