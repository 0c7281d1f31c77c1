import fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { extname, join } from 'node:path';
import { Readable } from 'node:stream';
import { parseDuration } from '../config/values.js';
import { bucketExists, clearStore, createBucket, deleteBucket, listBuckets } from '../objects/buckets.js';
import { Move } from '../objects/copy/move.js';
import { copyObject } from '../objects/copy/object.js';
import { detailsFor, statOf, type ObjectStat } from '../objects/details.js';
import { plainLink, signedLink } from '../objects/links.js';
import type { Location } from '../objects/location.js';
import { rangeIn } from '../objects/ranges.js';
import { removeKeys } from '../objects/remove-tree.js';
import { asDirectory, pagesOf, selectDirectory, selectGlob, type Selection } from '../objects/selection.js';
import type { Transfers } from '../objects/transfers.js';
import { findVersion } from '../objects/versions.js';
import type { Store } from '../open/index.js';
import { trashBelow } from '../policy/index.js';
import type { Driver } from '../store/driver.js';
import { ifFound, StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { withPrefix } from '../store/wrappers/prefix.js';
import { callOf, forAllKeys, writeSettingsOf } from './calls.js';
import type {
  BucketCalls,
  CallOptions,
  Link,
  LinkOptions,
  ListOptions,
  LocalCopy,
  ReadOptions,
  RemoveOptions,
  WriteOptions,
} from './types.js';

export class ObjectStore implements AsyncDisposable {
  readonly #store: Store;
  readonly #transfers: Transfers;

  constructor(store: Store, transfers: Transfers) {
    this.#store = store;
    this.#transfers = transfers;
  }

  /** The low-level driver, with retries and conditions. This is the interface that the contract suite tests. */
  get driver(): Driver {
    return this.#store.driver;
  }

  async put(
    key: string,
    data: string | Uint8Array | AsyncIterable<Uint8Array | string>,
    options: WriteOptions = {},
  ): Promise<ObjectStat> {
    const given: unknown = typeof data === 'string' ? Buffer.from(data) : data;
    if (!(given instanceof Uint8Array) && !isStream(given)) {
      throw new StoreError('invalid', 'put takes a string, a Uint8Array or a stream');
    }
    const { expect, ...settings } = writeSettingsOf(options);
    const details = detailsFor(key, settings);
    const [{ driver }, write, call] = [this, { details, expect }, callOf(options)];
    const written = await (given instanceof Uint8Array
      ? this.#transfers.uploadBytes(driver, key, given, write, call)
      : this.#transfers.uploadStream(driver, key, given, write, call));
    return statOf({ ...written, details });
  }

  async get(key: string, options: ReadOptions = {}): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.#read(key, options)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** Reads a single version of the object. Fails with `precondition` if that version is replaced meanwhile. */
  stream(key: string, options: ReadOptions = {}): Readable {
    return Readable.from(this.#read(key, options), { objectMode: false });
  }

  async stat(key: string, options?: CallOptions): Promise<ObjectStat> {
    return statOf(await this.driver.head(key, callOf(options)));
  }

  async exists(key: string, options?: CallOptions): Promise<boolean> {
    return (await ifFound(this.stat(key, options))) !== undefined;
  }

  /** The entries of a directory, or all that is below it. */
  list(directory = '', options: ListOptions = {}): AsyncIterableIterator<ObjectStat> {
    return this.#entries(selectDirectory(asDirectory(directory), options.recursive ?? false), options);
  }

  /** The files that match. `*` stays in one directory, and `**` descends. */
  async *glob(pattern: string, options?: CallOptions): AsyncIterableIterator<ObjectStat> {
    for await (const entry of this.#entries(selectGlob(pattern, false), options))
      if (entry.type === 'file') yield entry;
  }

  copy(from: string, to: string, options: WriteOptions = {}): Promise<ObjectStat> {
    return this.#copy(from, to, options, false);
  }

  /** Deletes the source only once its copy is confirmed, and only if it is still the version that was copied. */
  move(from: string, to: string, options: WriteOptions = {}): Promise<ObjectStat> {
    return this.#copy(from, to, options, true);
  }

  /** A missing key is not an error. */
  remove(keys: string | Iterable<string>, options: RemoveOptions = {}): Promise<void> {
    const all = typeof keys === 'string' ? [keys] : [...keys];
    return forAllKeys((report) => removeKeys(this.driver, all, options, report, callOf(options)));
  }

  async signedUrl(key: string, options: LinkOptions = {}): Promise<Link> {
    const { expires = '1h' } = options;
    const seconds = Math.round((typeof expires === 'number' ? expires : (parseDuration(expires) ?? NaN)) / 1000);
    const until = new Date(Date.now() + seconds * 1000);
    return { ...(await signedLink(this.driver, key, { ...options, seconds }, callOf(options))), expires: until };
  }

  publicUrl(key: string): string {
    return plainLink(this.driver, key);
  }

  get bucket(): BucketCalls {
    return {
      list: (options) => listBuckets(this.driver, callOf(options)),
      create: (options) => createBucket(this.driver, callOf(options)),
      exists: (options) => bucketExists(this.driver, callOf(options)),
      clear: (options) => forAllKeys((report) => clearStore(this.#at(''), report, callOf(options))),
      delete: (options) => deleteBucket(this.driver, callOf(options)),
    };
  }

  /** One directory as a store. It shares this one's connections, so closing it leaves them open. */
  child(prefix: string): ObjectStore {
    const directory = asDirectory(prefix);
    const roots = this.#store.roots.map((root) => root + directory);
    const policy = { ...this.#store.policy, trash: trashBelow(this.#store.policy.trash, directory) };
    const store = {
      ...this.#store,
      roots,
      policy,
      driver: withPrefix(this.driver, directory),
      close: () => Promise.resolve(),
    };
    return new ObjectStore(store, this.#transfers);
  }

  /** The object as a private temporary file with the key's extension, for a program that needs a path. */
  async localCopy(key: string, options?: CallOptions): Promise<LocalCopy> {
    const call = callOf(options);
    const object = await this.driver.head(key, call);
    const directory = await fs.mkdtemp(join(tmpdir(), 'bucketmount-'));
    const path = join(directory, `copy${/^\.\w{1,16}$/.exec(extname(key))?.[0] ?? ''}`);
    const dispose = () => fs.rm(directory, { recursive: true, force: true });
    try {
      const file = await fs.open(path, 'wx', 0o600);
      await this.#transfers.download(this.driver, object, file, call).finally(() => file.close());
    } catch (error) {
      await dispose();
      throw error;
    }
    return { path, dispose, [Symbol.asyncDispose]: dispose };
  }

  /** An `S3Client`, a Google `Bucket` or an Azure `ContainerClient`. It bypasses the prefix and the policy. */
  sdkClient(): unknown {
    if (!this.driver.sdkClient)
      throw new StoreError('unsupported', 'only a plain store on S3, GCS or Azure has an SDK');
    return this.driver.sdkClient();
  }

  /** Waits for a mirror's pending replication, then closes the connections. */
  async close(): Promise<void> {
    await this.#store.settle().finally(() => this.#store.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #at(key: string): Location {
    return { store: this.#store, key, name: '', show: (shown) => shown };
  }

  async *#read(key: string, options: ReadOptions): AsyncGenerator<Buffer> {
    const [{ driver }, { versionId }, call] = [this, options, callOf(options)];
    const object = await (versionId === undefined ? driver.head(key, call) : findVersion(driver, key, versionId, call));
    yield* this.#transfers.stream(driver, object, rangeIn(object, options), call);
  }

  async *#entries(selection: Selection, options?: CallOptions): AsyncGenerator<ObjectStat> {
    for await (const { entries } of pagesOf(this.driver, selection, callOf(options))) {
      yield* entries.filter(({ key }) => key !== selection.base).map(statOf);
    }
  }

  async #copy(from: string, to: string, options: WriteOptions, move: boolean): Promise<ObjectStat> {
    if (isDirectoryKey(from) || isDirectoryKey(to)) throw new StoreError('invalid', 'copy and move take keys of files');
    const call = callOf(options);
    const object = await this.driver.head(from, call);
    const ends = { from: this.#at(from), object, to: this.#at(to) };
    const settings = writeSettingsOf(options);
    if (!move) return statOf((await copyObject(this.#transfers, ends, settings, call)) ?? { key: to });

    const { copy } = await new Move(this.#transfers, ends, settings, call).copy();
    const failures = await this.driver.delete([{ key: from, version: object.version, preserved: true }], call);
    for (const error of failures.values()) throw error;
    return statOf(copy);
  }
}

function isStream(data: unknown): data is AsyncIterable<Uint8Array | string> {
  return typeof data === 'object' && data !== null && Symbol.asyncIterator in data;
}
