// Sends cache invalidations to the kernel.
//
// A notification may block on a lock whose holder waits for our reply, so the serving thread cannot write one. Nor can
// another thread: it would be unkillable, and keep the connection open after `kill -9` with nobody left to reply. A
// child process writes them, on a descriptor of its own. The supervisor cannot be that process, since it holds the
// descriptor that requests are read from: killed together with the server, it would keep those requests waiting.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Log } from '../../support/log.js';
import { ignore } from '../../support/promises.js';
import type { StateLog } from '../../support/state-log.js';
import type { Invalidation } from '../../vfs/api.js';
import { InvalidationSet } from './invalidation-set.js';
import { cloneDevice } from './libc.js';
import { SavedInvalidations } from './saved-invalidations.js';

const WRITER = fileURLToPath(new URL('invalidation-writer.js', import.meta.url));
/** Flags that shrink the child: its memory counts against the mount's, and it spends its time in system calls. */
const SMALL_NODE = ['--max-semi-space-size=1', '--no-opt', '--v8-pool-size=1'];
/** The writer process starts on the first invalidation, and exits after this long idle. */
const IDLE_LIFE = 30_000;

class Writer {
  private readonly input: Socket;
  private answer: ((failure?: Error) => void) | undefined;
  alive = true;

  constructor(fd: number, daemon: number) {
    // A daemon that was handed its connection may not be allowed to open /dev/fuse, and then shares the descriptor.
    const clone = cloneDevice(fd);
    try {
      const child = spawn(process.execPath, [...SMALL_NODE, WRITER, String(process.pid), String(daemon)], {
        stdio: ['pipe', 'pipe', 'ignore', clone ?? fd],
        env: { UV_THREADPOOL_SIZE: '1' },
        // Out of reach of a signal to our process group.
        detached: true,
      });
      child.on('error', this.fail).on('exit', () => this.fail(new Error('the process that writes notices ended')));
      child.unref();
      (child.stdout as Socket).on('data', () => this.answer?.()).unref();
      this.input = (child.stdin as Socket).on('error', this.fail).unref();
    } finally {
      if (clone !== undefined) closeSync(clone);
    }
  }

  /** One at a time. Resolves once the kernel has taken all of the batch. */
  write(batch: Buffer): Promise<void> {
    const length = Buffer.allocUnsafe(4);
    length.writeUInt32LE(batch.length);
    this.input.write(length);
    this.input.write(batch);
    return new Promise((resolve, reject) => (this.answer = (failure) => (failure ? reject(failure) : resolve())));
  }

  /** It writes what it has been sent, then exits. */
  retire(): void {
    this.alive = false;
    this.input.end();
  }

  private readonly fail = (error: Error): void => {
    this.alive = false;
    this.answer?.(error);
  };
}

export class Invalidations {
  /** Collects invalidations while the previous set is being written. */
  private waiting: InvalidationSet | undefined;
  private lastSet: Promise<void> | undefined;
  private writer: Writer | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private stopped = false;
  private readonly saved: SavedInvalidations;

  /** `daemon` is the process that the mount lives as long as: the supervisor, if there is one. */
  constructor(
    private readonly fd: number,
    private readonly log: Log,
    state: StateLog,
    private readonly daemon: number,
  ) {
    this.saved = new SavedInvalidations(state);
    for (const notification of this.saved.restored) this.add(notification);
  }

  add(notification: Invalidation): void {
    (this.waiting ??= this.beginSet()).add(notification);
    this.saved.add(notification, this.waiting);
  }

  /** Resolves once the kernel has processed every invalidation added so far. */
  async written(): Promise<void> {
    await this.lastSet;
  }

  stop(): void {
    this.stopped = true;
    this.writer?.retire();
  }

  private beginSet(): InvalidationSet {
    const invalidations = new InvalidationSet();
    const turn = this.lastSet?.catch(ignore) ?? nextTurn();
    const writing = (this.lastSet = turn.then(() => this.write(invalidations)));
    void writing.catch(this.report).finally(() => {
      if (this.lastSet === writing) this.lastSet = undefined;
    });
    return invalidations;
  }

  private async write(invalidations: InvalidationSet): Promise<void> {
    this.waiting = undefined;
    clearTimeout(this.idleTimer);
    this.saved.beforeWriting();
    // Retry once if the writer was killed: invalidations are idempotent.
    for (const batch of invalidations.batches()) await this.send(batch).catch(() => this.send(batch));
    this.saved.written(invalidations);
    this.idleTimer = setTimeout(() => this.writer?.retire(), IDLE_LIFE).unref();
  }

  private async send(batch: Buffer): Promise<void> {
    if (this.stopped) return;
    if (!this.writer?.alive) this.writer = new Writer(this.fd, this.daemon);
    await this.writer.write(batch);
  }

  private readonly report = (error: unknown): void => {
    this.log.error({ err: error }, "Cannot invalidate the kernel's cache, which stays stale until it expires.");
  };
}
