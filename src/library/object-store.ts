// The store that `openStore` gives. Each call's work is in the file for its kind, and beneath that in objects/.
import { Readable } from 'node:stream';
import type { Action } from '../config/policy-options.js';
import { statOf, type ObjectStat } from '../objects/details.js';
import { plainLink } from '../objects/links.js';
import { asDirectory, selectDirectory, selectGlob } from '../objects/selection.js';
import type { Transfers } from '../objects/transfers.js';
import type { Store } from '../open/index.js';
import type { Authorize } from '../policy/index.js';
import type { Driver } from '../store/driver.js';
import { ifFound } from '../store/errors.js';
import type { Log } from '../support/log.js';
import { ignore } from '../support/promises.js';
import { bucketCalls } from './buckets.js';
import { callOf } from './calls.js';
import { Changes, type ChangeListener, type StoreEvents } from './changes.js';
import { mirrorCalls, tierCalls, type MirrorCalls, type TierCalls } from './composites.js';
import type { StoreDefaults } from './defaults.js';
import {
  providerOf,
  sdkClientOf,
  settingsOf,
  type Provider,
  type SdkClients,
  type StoreSettings,
} from './description.js';
import * as files from './files.js';
import { folderCalls, type FolderCalls } from './folders.js';
import * as links from './links.js';
import * as listings from './listings.js';
import { Members, type MemberStats, type StoreHealth } from './members.js';
import { checked } from './options.js';
import * as puts from './puts.js';
import * as reads from './reads.js';
import { Scope, SCOPES } from './scope.js';
import { sourceAt, sourceOf } from './sources.js';
import { trashCalls, type TrashCalls } from './trash.js';
import { sync } from './trees.js';
import type * as api from './types.js';

const SILENT: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export class ObjectStore implements AsyncDisposable {
  readonly #scope: Scope;
  /** A view shares the connections of the store that it was made of. */
  readonly #isView: boolean;

  /** @internal */
  constructor(store: Store, transfers: Transfers, settings?: { log?: Log; defaults?: StoreDefaults });
  /** @internal */
  constructor(scope: Scope);
  /** @internal */
  constructor(
    of: Store | Scope,
    transfers?: Transfers,
    { log = SILENT, defaults = {} }: { log?: Log; defaults?: StoreDefaults } = {},
  ) {
    checked('defaults', defaults);
    this.#isView = of instanceof Scope;
    this.#scope =
      of instanceof Scope
        ? of
        : new Scope({
            opened: of,
            transfers: transfers as Transfers,
            log,
            defaults,
            changes: new Changes(),
            members: new Members(of),
          });
    SCOPES.set(this, this.#scope);
  }

  /** The low-level driver, with retries and conditions. This is the interface that the contract suite tests. */
  get driver(): Driver {
    return this.#scope.driver;
  }

  /** Equal in every process for the same directory of the same store, and different otherwise. It holds no secret. */
  get identity(): string {
    return this.#scope.shared.opened.identity + this.#scope.prefix;
  }

  async put(key: string, data: api.Data, options: api.PutOptions = {}): Promise<ObjectStat> {
    return puts.put(this.#scope, key, await sourceOf(data), checked('put', options));
  }

  /** Uploads the file at a local path. */
  async putFile(key: string, path: string | URL, options: api.PutOptions = {}): Promise<ObjectStat> {
    return puts.put(this.#scope, key, await sourceAt(path), checked('put', options, 'putFile'));
  }

  /** Like `put`, for a name that comes from a stranger or is to be made up. The stat has the key. */
  async upload(data: api.Data, options: api.UploadOptions = {}): Promise<ObjectStat> {
    return puts.upload(this.#scope, await sourceOf(data), checked('upload', options));
  }

  /** Gives a result for each item, in their order. One that fails does not stop the others. */
  putMany(items: Iterable<api.PutItem>, options: api.PutManyOptions = {}): Promise<api.PutResult[]> {
    return puts.putMany(this.#scope, items, checked('putMany', options));
  }

  async get(key: string, options: api.ReadOptions = {}): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of reads.read(this.#scope, key, checked('get', options))) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  getIfExists(key: string, options?: api.ReadOptions): Promise<Buffer | undefined> {
    return ifFound(this.get(key, options));
  }

  /** Reads a single version of the object. Fails with `precondition` if that version is replaced meanwhile. */
  stream(key: string, options: api.ReadOptions = {}): Readable {
    return Readable.from(reads.read(this.#scope, key, checked('get', options)), { objectMode: false });
  }

  /** For a program that needs a path: a private temporary file with the key's extension, or a local store's own file. */
  localCopy(key: string, options: api.LocalCopyOptions = {}): Promise<api.LocalCopy> {
    return reads.localCopy(this.#scope, key, checked('localCopy', options));
  }

  async stat(key: string, options: api.StatOptions = {}): Promise<ObjectStat> {
    return statOf(await reads.lookUp(this.#scope, key, checked('stat', options), callOf(options)));
  }

  async exists(key: string, options?: api.CallOptions): Promise<boolean> {
    return (await ifFound(this.stat(key, options))) !== undefined;
  }

  /** The entries of a folder, or all that is below it. */
  list(folder = '', options: api.ListOptions = {}): AsyncIterableIterator<ObjectStat> {
    return listings.entriesOf(
      this.#scope,
      selectDirectory(asDirectory(folder), options.recursive ?? false),
      checked('list', options),
    );
  }

  listPage(folder = '', options: api.PageOptions = {}): Promise<api.Page> {
    return listings.listPage(this.#scope, folder, checked('listPage', options));
  }

  /** The files that match. `*` stays in one directory, and `**` descends. */
  async *glob(pattern: string, options?: api.CallOptions): AsyncIterableIterator<ObjectStat> {
    for await (const entry of listings.entriesOf(this.#scope, selectGlob(pattern, false), options)) {
      if (entry.type === 'file') yield entry;
    }
  }

  /** The files and folders whose names contain the text, in any case. */
  search(text: string, options: api.SearchOptions = {}): Promise<api.Page> {
    return listings.search(this.#scope, text, checked('search', options));
  }

  /** The files below a folder that meet all the criteria. */
  find(folder = '', options: api.FindOptions = {}): AsyncIterableIterator<ObjectStat> {
    return listings.find(this.#scope, folder, checked('find', options));
  }

  tree(folder = '', options: api.TreeOptions = {}): Promise<api.TreeNode> {
    return listings.tree(this.#scope, folder, checked('tree', options));
  }

  usage(folder = '', options: api.FilterOptions = {}): Promise<api.Usage> {
    return listings.usage(this.#scope, folder, checked('usage', options));
  }

  /** The versions of a file, or of all that is below a path that ends in `/`. */
  versions(path: string, options?: api.CallOptions): AsyncIterableIterator<api.VersionStat> {
    return listings.versions(this.#scope, path, options);
  }

  copy(from: string, to: string, options: api.CopyOptions = {}): Promise<ObjectStat> {
    return files.copy(this.#scope, from, to, checked('copy', options));
  }

  /** Deletes the source only once its copy is confirmed, and only if it is still the version that was copied. */
  move(from: string, to: string, options: api.CopyOptions = {}): Promise<ObjectStat> {
    return files.move(this.#scope, from, to, checked('copy', options, 'move'));
  }

  /** Makes the contents of `to` match those of `from`, and copies only what differs. */
  sync(from: api.Place, to: api.Place, options: api.SyncOptions = {}): Promise<api.SyncSummary> {
    return sync(this.#scope, [from, to], checked('sync', options));
  }

  /** Changes the headers and metadata that are given. `null` removes one. */
  update(key: string, options: api.UpdateOptions): Promise<ObjectStat> {
    return files.update(this.#scope, key, checked('update', options));
  }

  /** A missing key is not an error. A folder that is not empty is. */
  remove(keys: string | Iterable<string>, options: api.RemoveOptions = {}): Promise<void> {
    return files.remove(this.#scope, typeof keys === 'string' ? [keys] : [...keys], checked('remove', options));
  }

  /** Deletes one version for good. */
  removeVersion(key: string, versionId: string, options?: api.CallOptions): Promise<void> {
    return files.removeVersion(this.#scope, key, versionId, options);
  }

  /** A link to download the file: a plain one if it is public, and else a signed one. */
  url(key: string, options: api.UrlOptions = {}): Promise<string> {
    return links.url(this.#scope, key, checked('url', options));
  }

  signedUrl(key: string, options: api.LinkOptions = {}): Promise<api.Link> {
    return links.signedUrl(this.#scope, key, checked('signedUrl', options));
  }

  publicUrl(key: string): string {
    return plainLink(this.driver, key);
  }

  get uploads(): links.UploadCalls {
    return links.uploadCalls(this.#scope);
  }

  get folders(): FolderCalls {
    return folderCalls(this.#scope);
  }

  get trash(): TrashCalls {
    return trashCalls(this.#scope);
  }

  get tiers(): TierCalls {
    return tierCalls(this.#scope);
  }

  get mirror(): MirrorCalls {
    return mirrorCalls(this.#scope);
  }

  get bucket(): api.BucketCalls {
    return bucketCalls(this.#scope);
  }

  /** One folder as a store. It shares this one's connections, so closing it leaves them open. */
  child(prefix: string): ObjectStore {
    return new ObjectStore(this.#scope.child(asDirectory(prefix)));
  }

  /**
   * A view whose calls reach `authorize` with this context. If that is null or undefined, a refusal is `NotSignedIn`.
   * An `authorize` given here is asked too, with keys from this store's root.
   */
  as(context: unknown, options: { authorize?: Authorize } = {}): ObjectStore {
    return new ObjectStore(this.#scope.as(context, options.authorize));
  }

  get hasAuthorize(): boolean {
    return this.#scope.access.hasAuthorize;
  }

  /** Whether the rules and `authorize` allow this. It makes no request. */
  can(action: Action, key: string): Promise<boolean> {
    return this.#scope.can(action, key);
  }

  /** Like `can`, but throws the refusal. */
  authorize(action: Action, key: string): Promise<void> {
    return this.#scope.admit(action, key);
  }

  /** For each bucket that the store is made of. It makes no request. */
  stats(): MemberStats[] {
    return this.#scope.shared.members.stats();
  }

  /** Asks each of those buckets now. */
  health(options: api.CallOptions = {}): Promise<StoreHealth> {
    return this.#scope.shared.members.health(options.signal);
  }

  /** Listens for the changes that are made through this store and its other views. */
  on<Event extends keyof StoreEvents>(event: Event, listener: ChangeListener<Event>): this {
    this.#scope.shared.changes.add({ event, listener, prefix: this.#scope.prefix });
    return this;
  }

  off<Event extends keyof StoreEvents>(event: Event, listener: ChangeListener<Event>): this {
    this.#scope.shared.changes.remove({ event, listener, prefix: this.#scope.prefix });
    return this;
  }

  get provider(): Provider {
    return providerOf(this.#scope.shared.opened);
  }

  /** Those of the store as it was opened or last reloaded, also in a child. */
  get settings(): StoreSettings {
    return settingsOf(this.#scope.shared.opened);
  }

  /** It bypasses the prefix and the policy. Naming the provider gives its type, and fails on any other store. */
  sdkClient<Name extends keyof SdkClients = keyof SdkClients>(provider?: Name): SdkClients[Name] {
    return sdkClientOf(this.#scope.shared.opened, provider);
  }

  /** Waits for a mirror's pending replication, then closes the connections. */
  async close(): Promise<void> {
    const { opened } = this.#scope.shared;
    await opened.settle().finally(() => (this.#isView ? undefined : opened.close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
