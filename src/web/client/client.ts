import { Connection, failureOf, valueOf, type CallOptions, type ClientOptions } from './connection.js';
import type * as Api from './types.js';
import { startUploads, type UploadItem, type UploadOptions, type Uploads } from './uploads.js';

/** Items in one request. A longer batch is sent as several. */
const BATCH = 100;

type Results<Value> = Promise<Api.Result<Value>[]>;
type With<Options> = Options & CallOptions;

/** One store's API. A call throws an `ApiError`; a batch gives a result for each item instead. */
export class Client {
  readonly #api: Connection;
  /** The previews that were asked for in this turn of the event loop. */
  #previews: { paths: string[]; results: Results<Api.Link> } | undefined;

  constructor(options: ClientOptions) {
    this.#api = new Connection(options);
  }

  get baseUrl(): string {
    return this.#api.options.baseUrl;
  }

  info(folder = '', options?: CallOptions): Promise<Api.Info> {
    return this.#api.get('/info', { folder, ...options });
  }

  list(folder = '', options?: With<Api.ListQuery>): Promise<Api.Page> {
    return this.#api.get('/files', { folder, ...options });
  }

  /** Files and folders, at any depth, whose names contain `text` in any case. */
  search(text: string, options?: With<Api.PageQuery & { folder?: string }>): Promise<Api.Page> {
    return this.#api.get('/search', { text, ...options });
  }

  /** With all headers and metadata. */
  stat(path: string, options?: With<{ versionId?: string }>): Promise<Api.Entry> {
    return this.#api.get('/stat', { path, ...options });
  }

  update(path: string, { signal, ...changes }: With<Api.Changes>): Promise<Api.Entry> {
    return this.#api.json('PATCH', '/metadata', { body: { path, ...changes }, signal });
  }

  /** From the root, whose name is empty, down to `path`. */
  async breadcrumbs(path: string, options?: CallOptions): Promise<Api.Breadcrumb[]> {
    return (await this.#api.get<Api.Page<Api.Breadcrumb>>('/breadcrumbs', { path, ...options })).entries;
  }

  /** Fails as `unsupported` on a store that keeps none. */
  versions(path: string, options?: With<Api.PageQuery>): Promise<Api.Page<Api.Version>> {
    return this.#api.get('/versions', { path, ...options });
  }

  createFolder(path: string, options?: CallOptions): Promise<Api.Entry> {
    return this.#api.post('/folders', { path, ...options });
  }

  renameFolder(path: string, name: string, options?: CallOptions): Promise<Api.Entry> {
    return this.#api.post('/folders/rename', { path, name, ...options });
  }

  moveFolder(from: string, to: string, options?: With<{ overwrite?: boolean }>): Promise<Api.Entry> {
    return this.#api.post('/folders/move', { from, to, ...options });
  }

  deleteFolder(path: string, options?: With<{ permanent?: boolean }>): Promise<Api.Deleted> {
    return this.#api.post('/folders/delete', { path, ...options });
  }

  folderLock(path: string, options?: CallOptions): Promise<Api.FolderLock> {
    return this.#api.get('/folders/lock', { path, ...options });
  }

  copy(items: Api.Transfer[], options?: CallOptions): Results<Api.Entry> {
    return this.#batch('/files/copy', items, options);
  }

  move(items: Api.Transfer[], options?: CallOptions): Results<Api.Entry> {
    return this.#batch('/files/move', items, options);
  }

  /** Gives a file or a folder another name in the same folder. */
  async rename(path: string, name: string, options?: With<Omit<Api.Transfer, 'from' | 'to'>>): Promise<Api.Entry> {
    if (path.endsWith('/')) return this.renameFolder(path, name, { signal: options?.signal });
    return this.#api.post('/files/rename', { path, name, ...options });
  }

  delete(items: (string | Api.Deletion)[], options?: With<{ permanent?: boolean }>): Results<Api.Deleted> {
    const deletions = items.map((item) => (typeof item === 'string' ? { path: item } : item));
    return this.#batch('/files/delete', deletions, options);
  }

  link(path: string, options?: With<Api.LinkOptions>): Promise<Api.Link> {
    return this.#api.get('/url', { path, ...options });
  }

  links(paths: string[], options?: With<Omit<Api.LinkOptions, 'versionId'>>): Results<Api.Link> {
    const items = paths.map((path) => ({ path }));
    return this.#batch('/links', items, options);
  }

  /** A link for an `<img>`, `<video>` or `<iframe>`. Calls that are made together share one request. */
  async preview(path: string): Promise<Api.Link> {
    if (!this.#previews) {
      const paths: string[] = [];
      const results = new Promise((resolve) => setTimeout(resolve)).then(() => {
        this.#previews = undefined;
        return this.links(paths);
      });
      this.#previews = { paths, results };
    }
    const index = this.#previews.paths.push(path) - 1;
    return valueOf((await this.#previews.results)[index]);
  }

  /** The bytes, through the server. `end` is inclusive. */
  async read(
    path: string,
    options: With<{ start?: number; end?: number; versionId?: string }> = {},
  ): Promise<Response> {
    const { start, end, versionId, signal } = options;
    const headers = (start ?? end) === undefined ? undefined : { range: `bytes=${start ?? 0}-${end ?? ''}` };
    const response = await this.#api.send('GET', '/content', { query: { path, versionId }, headers, signal });
    if (response.status === 416 && !start) return new Response(''); // An empty file has no first byte.
    if (!response.ok) throw failureOf(response.status, await response.text());
    return response;
  }

  trash(folder = '', options?: With<Api.PageQuery>): Promise<Api.Page<Api.TrashItem>> {
    return this.#api.get('/trash', { folder, ...options });
  }

  restore(items: Api.Restoration[], options?: With<{ overwrite?: boolean }>): Results<{ restored: number }> {
    const named = items.map(({ path, id, since }) => ({ path, id, since }));
    return this.#batch('/trash/restore', named, options);
  }

  deleteForever(items: { path: string; id?: string }[], options?: CallOptions): Results<{ removed: number }> {
    const named = items.map(({ path, id }) => ({ path, id }));
    return this.#batch('/trash/delete', named, options);
  }

  emptyTrash(folder = '', options?: CallOptions): Promise<{ removed: number }> {
    return this.#api.post('/trash/empty', { folder, ...options });
  }

  uploadFiles(files: Iterable<File | UploadItem>, options: UploadOptions = {}): Uploads {
    return startUploads(this, files, options, this.#api.options.fetch);
  }

  prepareUpload(request: Api.UploadRequest, options?: CallOptions): Promise<Api.UploadPlan> {
    return this.#api.post('/uploads/prepare', { ...request, ...options });
  }

  /** One URL for one PUT, for a program that has no client. */
  uploadUrl(request: Partial<Api.UploadRequest> = {}, options?: CallOptions): Promise<Api.UploadUrl> {
    return this.#api.post('/url', { ...request, ...options });
  }

  confirmUpload(ticket: string, options?: CallOptions): Promise<Api.Entry> {
    return this.#api.post('/uploads/confirm', { ticket, ...options });
  }

  async abortUpload(ticket: string, options?: CallOptions): Promise<void> {
    await this.#api.post('/uploads/abort', { ticket, ...options });
  }

  records(query?: With<Api.RecordQuery>): Promise<Api.RecordPage> {
    return this.#api.get('/records', { ...query });
  }

  record(id: string, options?: CallOptions): Promise<Api.FileRecord> {
    return this.#api.get(`/records/${encodeURIComponent(id)}`, { ...options });
  }

  /** Changes the display name. The key stays. */
  renameRecord(id: string, name: string, options?: CallOptions): Promise<Api.FileRecord> {
    return this.#api.json('PATCH', `/records/${encodeURIComponent(id)}`, { body: { name }, ...options });
  }

  /** Deletes the file or the folder that has this id. */
  deleteRecord(id: string, options?: CallOptions): Promise<Api.Deleted> {
    return this.#api.json('DELETE', `/records/${encodeURIComponent(id)}`, { ...options });
  }

  /** Lists all that is below the folder, which takes a request for each 1,000 files. */
  usage(folder = '', options?: CallOptions): Promise<Api.Usage> {
    return this.#api.get('/usage', { folder, ...options });
  }

  statistics(options?: CallOptions): Promise<Api.Statistics> {
    return this.#api.get('/statistics', { ...options });
  }

  async health(options?: CallOptions): Promise<Api.Health> {
    return this.#api.get('/health', { ...options });
  }

  async #batch<Value>(route: string, all: object[], options?: CallOptions): Results<Value> {
    const results: Api.Result<Value>[] = [];
    for (let start = 0; start < all.length; start += BATCH) {
      const items = all.slice(start, start + BATCH);
      results.push(...(await this.#api.post<{ results: Api.Result<Value>[] }>(route, { items, ...options })).results);
    }
    return results;
  }
}

export const createClient = (options: ClientOptions) => new Client(options);
