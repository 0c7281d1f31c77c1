// A web server as a store: one file, or the tree that its index pages describe. It is read-only, but for the library's
// `put`, which sends one PUT.
import type {
  Body,
  ByteRange,
  Call,
  Capabilities,
  DescribedObject,
  Driver,
  ListPage,
  ListRequest,
  ObjectInfo,
  ObjectRef,
  Sink,
  WriteOptions,
} from '../../store/driver.js';
import { isStoreError, notFound, StoreError } from '../../store/errors.js';
import { compareKeys, directoryOf, hasPathTricks } from '../../store/keys.js';
import { ENOUGH, fanOut, holdsContent, type ReplyHead } from '../exchange.js';
import { namesInIndex, textOf } from './index-page.js';
import { Mirrors } from './mirrors.js';
import { putFile } from './put.js';
import { Reader } from './reader.js';
import { failure, shown, type FileFacts, type Site } from './site.js';

const PAGE_SIZE = 1000;

const CAPABILITIES: Capabilities = {
  writable: false,
  takesPut: true,
  sortedListing: true,
  startAfter: true,
  realDirectories: true,
  rootMarker: false,
  conditions: { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false },
  maxObjectSize: Number.MAX_SAFE_INTEGER,
  maxCopySize: 0,
  maxDeleteBatch: 1,
  multipart: {
    minPartSize: 1,
    maxPartSize: Number.MAX_SAFE_INTEGER,
    maxParts: 1,
    equalParts: false,
    partCopy: 'none',
    detailsAtCompletion: false,
  },
};

const refuseWrite = () => Promise.reject(new StoreError('read-only', 'an HTTP source is read-only'));
const isAddressable = (key: string) => !hasPathTricks(key) && !/\0|\p{Surrogate}/u.test(key);
const isPage = ({ status, headers }: ReplyHead) => status === 200 && /html/i.test(headers.get('content-type') ?? '');

function markerOf(key: string): DescribedObject {
  return { key, version: 'directory', size: 0, modified: 0, details: { headers: {}, metadata: {} } };
}

export class HttpDriver implements Driver {
  readonly capabilities = CAPABILITIES;
  private readonly mirrors = new Mirrors();
  private readonly reader: Reader;

  constructor(
    private readonly site: Site,
    /** A directory's URL, or that of `onlyFile`. Its query goes with every request. */
    private readonly root: URL,
    private readonly onlyFile?: string,
  ) {
    this.reader = new Reader(site, this.mirrors);
  }

  validate(key: string): void {
    if (!isAddressable(key)) throw new StoreError('invalid', `no URL can name ${JSON.stringify(key)}`);
  }

  async head(key: string, call?: Call): Promise<DescribedObject> {
    if (key.endsWith('/')) {
      if (await this.entriesOf(key, call)) return markerOf(key);
    } else if (key !== '') {
      const facts = await this.stat(key, call);
      if (facts !== 'directory') return { key, ...facts };
    }
    throw notFound(key);
  }

  async list(request: ListRequest, call?: Call): Promise<ListPage> {
    const { prefix, recursive, limit = PAGE_SIZE } = request;
    const page: ListPage = { objects: [], prefixes: [] };
    const keys: string[] = [];
    for await (const key of this.walk(directoryOf(prefix), request, call)) {
      if (keys.length === limit) {
        page.cursor = keys.at(-1);
        break;
      }
      keys.push(key);
    }
    // Index pages round sizes and dates, so each file costs a HEAD.
    const entries = await fanOut(keys, call, (key) => this.describe(key, call));
    for (const entry of entries) {
      if (!entry) continue;
      if (entry.key.endsWith('/') && entry.key !== prefix && !recursive) page.prefixes.push(entry.key);
      else page.objects.push(entry);
    }
    return page;
  }

  async read(object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    await this.reader.read(this.urlOf(object.key), object, range, sink, call);
  }

  async put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    if (!options.choices?.request) return refuseWrite();
    this.validate(key);
    return { key, ...(await putFile(this.site, this.urlOf(key), body, options, call)) };
  }

  copy = refuseWrite;
  delete = refuseWrite;
  beginUpload = refuseWrite;
  putPart = refuseWrite;
  copyPart = refuseWrite;
  completeUpload = refuseWrite;
  abortUpload = refuseWrite;

  close(): void {
    this.site.close();
  }

  /** Without the source's query, which may be a secret. */
  publicUrl(key: string): string {
    return shown(this.urlOf(key));
  }

  private async stat(key: string, call?: Call): Promise<FileFacts | 'directory'> {
    const url = this.urlOf(key);
    const found = await this.site.stat(url, call);
    return found === 'directory' ? found : this.mirrors.settle(url, found.at, found.facts);
  }

  private urlOf(key: string): URL {
    if (key === this.onlyFile) return this.root;
    if (this.onlyFile !== undefined || !isAddressable(key)) {
      throw notFound(key);
    }
    const url = new URL(this.root);
    url.pathname += key.split('/').map(encodeURIComponent).join('/');
    return url;
  }

  /** The keys of a listing in byte order, the directory's marker first. Skips subtrees that earlier pages covered. */
  private async *walk(directory: string, request: ListRequest, call?: Call): AsyncGenerator<string> {
    const after = request.cursor ?? request.startAfter ?? '';
    const isWanted = (key: string) => key.startsWith(request.prefix) && compareKeys(key, after) > 0;
    const names = await this.entriesOf(directory, call);
    if (names && isWanted(directory)) yield directory;
    for (const key of names?.map((name) => directory + name).sort(compareKeys) ?? []) {
      if (!request.recursive || !key.endsWith('/')) {
        if (isWanted(key)) yield key;
      } else if (isWanted(key) || (key.startsWith(request.prefix) && after.startsWith(key))) {
        yield* this.walk(key, request, call);
      }
    }
  }

  /** Undefined if there is no such directory. */
  private async entriesOf(directory: string, call?: Call): Promise<string[] | undefined> {
    if (this.onlyFile !== undefined) return directory === '' ? [this.onlyFile] : undefined;
    if (!isAddressable(directory)) return undefined;
    const url = this.urlOf(directory);
    const receive = (head: ReplyHead) => {
      if (holdsContent(head) && !isPage(head)) throw ENOUGH;
      return undefined;
    };
    const answer = await this.site.request({ method: 'GET', url, headers: { accept: 'text/html' }, call, receive });
    if (isPage(answer)) return namesInIndex(await textOf(answer), answer.url);
    const error = failure(answer, url);
    if (answer.status !== 200 && error.kind !== 'not-found') throw error;
    if (directory === '') throw new StoreError('no-bucket', `${error.message}, with no index page`);
    return undefined;
  }

  /** A dead or forbidden link in an index is left out, so that it does not break its neighbours. */
  private async describe(key: string, call?: Call): Promise<DescribedObject | undefined> {
    if (key.endsWith('/')) return markerOf(key);
    try {
      const facts = await this.stat(key, call);
      return facts === 'directory' ? markerOf(`${key}/`) : { key, ...facts };
    } catch (error) {
      const isBadLink = isStoreError(error, 'not-found', 'denied', 'unauthenticated', 'invalid');
      if (isBadLink && key !== this.onlyFile) return undefined;
      throw error;
    }
  }
}
