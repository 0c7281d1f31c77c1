// One run of one job by one contender, with a new bucket, an empty cache and a new mount.
import { mkdtemp, readFile, rm, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runOrThrow } from '../../test/support/cli.js';
import { bytesFetched, countKinds } from '../../test/support/model-s3/request.js';
import { Daemon } from './daemon.js';
import { loadRemote } from './remote.js';
import { openBucket } from './stores.js';
import { wasteIn } from './waste.js';

const POLL_MS = 10;
const READER_THREADS = '128';

class CutOff extends Error {}

const temporaryDirectory = (name) => mkdtemp(join(tmpdir(), `bucketmount-bench-${name}-`));

export class Trial {
  /** The measurements. A job may add fields of its own. */
  result = {};
  /** What the job reads and visits, from which waste.js counts wasted requests. */
  needs = {};
  /** For each later mount. */
  flags = [];
  #job;
  #cap;
  #cache;
  #daemon;
  #cleaning;

  constructor(job, contender, cap) {
    this.#job = job;
    this.#cap = cap;
    this.contender = contender;
  }

  async run() {
    try {
      this.directory = await temporaryDirectory('mount');
      this.scratch = await temporaryDirectory('scratch');
      this.bucket = await openBucket(this.#job.store);
      const env = { UV_THREADPOOL_SIZE: READER_THREADS };
      this.programs = await loadRemote(new URL('programs.js', import.meta.url), { env });
      await this.#job.run(this);
      await this.#unmount();
      await this.#countRequests();
      return this.result;
    } catch (error) {
      if (error instanceof CutOff) return { seconds: this.#cap, cutOff: true };
      return { error: `${error.message}\n${this.#daemon?.log ?? ''}`.trim() };
    } finally {
      await this.cleanUp();
    }
  }

  cleanUp() {
    return (this.#cleaning ??= this.#removeAll());
  }

  async #removeAll() {
    await this.#daemon?.kill();
    this.programs?.exit();
    await this.bucket?.drop();
    if (this.directory) await rmdir(this.directory);
    if (this.scratch) await rm(this.scratch, { recursive: true });
  }

  /** Replaces any earlier mount. Requests are counted from here until the unmount, to include background ones. */
  async mount({ flags = [], keepCache = false } = {}) {
    const { contender, bucket, directory } = this;
    if (!contender.command) return;
    await this.#unmount();
    if (!keepCache) this.#cache = await mkdtemp(join(this.scratch, 'cache-'));
    const tuning = [this.#job.load].flat().flatMap((load) => contender.tuning[load] ?? []);
    const command = contender.command({
      bucket,
      directory,
      scratch: this.#cache,
      flags: [...contender.flags, ...tuning, ...this.flags, ...flags],
    });
    this.#daemon = await Daemon.start(command, directory);
    await bucket.takeRequests?.();
  }

  /** Records the seconds that `work` takes, and the daemon's CPU time meanwhile. Returns `work`'s result. */
  async time(work) {
    const cpuBefore = this.#daemon?.usage().cpuSeconds;
    const start = performance.now();
    let timer;
    const cutOff = new Promise((_, reject) => (timer = setTimeout(() => reject(new CutOff()), this.#cap * 1000)));
    const value = await Promise.race([work(), cutOff]).finally(() => clearTimeout(timer));
    this.result.seconds = (performance.now() - start) / 1000;
    if (this.#daemon) this.result.cpuSeconds = this.#daemon.usage().cpuSeconds - cpuBefore;
    return value;
  }

  serverPid() {
    return this.#daemon.children()[0];
  }

  /** Runs bash in the mount. Its output goes to a file, to be checked once the clock has stopped. */
  async sh(script) {
    const output = join(this.scratch, 'output');
    const args = ['-e', '-c', `exec >"$2"; cd "$1"; ${script}`, 'bash', this.directory, output];
    await runOrThrow('bash', args, { env: { LC_ALL: 'C', SCRATCH: this.scratch }, timeout: 2000 * this.#cap });
    return {
      bytes: () => readFile(output),
      lines: async () => (await readFile(output, 'utf8')).split('\n').slice(0, -1),
    };
  }

  /** Waits until the bucket has as many files and bytes below each tree's root as the tree has. */
  async bucketShows(...trees) {
    for (const { root, files, size } of trees) {
      while (!this.#cleaning) {
        const found = await this.bucket.census(`${root}/`);
        if (found.files === files && found.bytes === files * size) break;
        await sleep(POLL_MS);
      }
    }
  }

  async verifyBucket(tree) {
    const key = await this.bucket.firstWrongKey(tree);
    if (key) throw new Error(`${key} is missing from the bucket, or has the wrong bytes`);
  }

  async #unmount() {
    if (!this.#daemon) return;
    const { memory, peakMemory } = this.#daemon.usage();
    Object.assign(this.result, { memory, peakMemory });
    await this.#daemon.stop();
    this.#daemon = undefined;
  }

  async #countRequests() {
    const requests = await this.bucket.takeRequests?.();
    if (!requests) return;
    Object.assign(this.result, wasteIn(requests, this.needs), {
      requests: requests.length,
      kinds: countKinds(requests),
      bytesFetched: bytesFetched(requests),
    });
  }
}
