// The queue of `uploadFiles`, and the state of each file in it.
import { sendFile, type UploadCalls } from './send-file.js';
import type { Entry, UploadRequest } from './types.js';

export interface UploadItem extends Omit<UploadRequest, 'size' | 'folder'> {
  file: Blob;
  /** From the `folder` option. The default is the file's name, with its folders if a folder was chosen. */
  path?: string;
}

export interface UploadOptions extends Pick<UploadRequest, 'folder' | 'overwrite' | 'metadata' | 'member' | 'direct'> {
  /** Store each file under a new UUID. With records, its name becomes the display name. */
  generateKeys?: boolean;
  /** Files under way at once. The default is 4. */
  concurrency?: number;
  /** Further tries of each request after no answer or a 5xx. The default is 3. */
  retries?: number;
  /** Cancels every file. */
  signal?: AbortSignal;
  /** Called at each change of a file, with a new object. */
  onProgress?: (upload: Upload) => void;
}

export interface Upload {
  /** The same in every state of one file, and unique in the page. */
  id: number;
  file: Blob;
  path: string;
  status: 'queued' | 'uploading' | 'done' | 'failed' | 'cancelled';
  loaded: number;
  size: number;
  entry?: Entry;
  /** An `ApiError`, whose code is `exists` if the file needs `overwrite`. */
  error?: Error;
  cancel: () => void;
  /** Starts a failed or cancelled file again. Resolves to its next final state. */
  retry: (options?: { overwrite?: boolean }) => Promise<Upload>;
}

/** Resolves when every file is done, failed or cancelled, and never rejects. `uploads` are the files as queued. */
export type Uploads = Promise<Upload[]> & { uploads: Upload[]; cancel: () => void };

let lastId = 0;

/** Runs at most `limit` tasks at a time, in order. */
function limiter(limit: number) {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (task: () => Promise<void>) => {
    if (running < limit) running++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    await task();
    const next = waiting.shift();
    if (next) next();
    else running--;
  };
}

function requestFor({ file, path: given, ...own }: UploadItem, options: UploadOptions): UploadRequest {
  const { overwrite, metadata, member, direct, generateKeys } = options;
  const folder = (options.folder ?? '').replace(/[^/]$/, '$&/');
  const { name, webkitRelativePath } = file as Partial<File>;
  const path = given ?? (webkitRelativePath || name);
  const target = generateKeys || path === undefined ? { folder, name } : { path: folder + path };
  const contentType = file.type || undefined;
  return { overwrite, metadata, member, direct, contentType, ...target, ...own, size: file.size };
}

export function startUploads(
  calls: UploadCalls,
  files: Iterable<File | UploadItem>,
  options: UploadOptions,
  send: typeof fetch | undefined,
): Uploads {
  const { concurrency = 4, retries = 3 } = options;
  const inTurn = limiter(Math.max(1, concurrency));

  function track(item: UploadItem): { current: () => Upload; start: () => Promise<Upload> } {
    const { file } = item;
    const request = requestFor(item, options);
    const path = request.path ?? `${request.folder ?? ''}${request.name ?? ''}`;
    let stopper = new AbortController();
    let settled: Promise<Upload>;
    let state: Upload = { id: ++lastId, file, path, status: 'queued', loaded: 0, size: file.size, cancel, retry };

    function set(changes: Partial<Upload>): void {
      state = { ...state, ...changes };
      options.onProgress?.(state);
    }

    function cancel(): void {
      stopper.abort();
      if (state.status === 'queued') set({ status: 'cancelled' });
    }

    function retry({ overwrite = request.overwrite } = {}): Promise<Upload> {
      if (state.status !== 'failed' && state.status !== 'cancelled') return settled;
      request.overwrite = overwrite;
      stopper = new AbortController();
      set({ status: 'queued', loaded: 0, error: undefined });
      return start();
    }

    async function run(signal: AbortSignal): Promise<void> {
      set({ status: 'uploading' });
      const onProgress = (loaded: number) => set({ loaded });
      try {
        const entry = await sendFile({ calls, file, retries, signal, fetch: send, onProgress }, request);
        set({ status: 'done', loaded: file.size, path: entry.path, entry });
      } catch (error) {
        set(signal.aborted ? { status: 'cancelled' } : { status: 'failed', error: error as Error });
      }
    }

    function start(): Promise<Upload> {
      const { signal } = stopper;
      // Not at once, so that the caller has the list before the first report.
      settled = Promise.resolve()
        .then(() => inTurn(async () => (signal.aborted ? undefined : run(signal))))
        .then(() => state);
      return settled;
    }

    return { current: () => state, start };
  }

  const tracked = Array.from(files, (item) => track('file' in item ? item : { file: item }));
  const uploads = tracked.map(({ current }) => current());
  const cancel = () => uploads.forEach((upload) => upload.cancel());
  if (options.signal?.aborted) cancel();
  options.signal?.addEventListener('abort', cancel);
  const done = Promise.all(tracked.map(({ start }) => start()));
  void done.finally(() => options.signal?.removeEventListener('abort', cancel));
  return Object.assign(done, { uploads, cancel });
}
