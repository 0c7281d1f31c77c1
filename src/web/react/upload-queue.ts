// The uploads of one client, as an external store for React.
import type { Client, Upload, UploadItem, UploadOptions } from '../client/index.js';

/** Thousands of files report progress far more often than it can be shown. */
const PUBLISH_MS = 100;
/** How often the listing is loaded again while files are still arriving. */
const REFRESH_MS = 3000;

export const isUnderWay = ({ status }: Upload): boolean => status === 'queued' || status === 'uploading';

export class UploadQueue {
  private readonly latest = new Map<number, Upload>();
  private readonly listeners = new Set<() => void>();
  private readonly guardUnload = (event: Event) => event.preventDefault();
  private published: Upload[] = [];
  private timer: ReturnType<typeof setTimeout> | undefined;
  private hasArrivals = false;
  private refreshedAt = 0;

  constructor(
    private readonly client: Client,
    private readonly refresh: () => void,
  ) {}

  readonly snapshot = (): Upload[] => this.published;

  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  };

  readonly add = (files: Iterable<File | UploadItem>, options: UploadOptions = {}): Promise<Upload[]> => {
    const started = this.client.uploadFiles(files, {
      ...options,
      onProgress: (upload) => {
        this.latest.set(upload.id, upload);
        this.hasArrivals ||= upload.status === 'done';
        this.timer ??= setTimeout(() => this.publish(), PUBLISH_MS);
        options.onProgress?.(upload);
      },
    });
    for (const upload of started.uploads) if (!this.latest.has(upload.id)) this.latest.set(upload.id, upload);
    this.publish();
    return started;
  };

  /** Forgets the uploads that have ended. */
  readonly clear = (): void => {
    for (const upload of this.latest.values()) if (!isUnderWay(upload)) this.latest.delete(upload.id);
    this.publish();
  };

  private publish(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.published = [...this.latest.values()];
    const isBusy = this.published.some(isUnderWay);
    if (isBusy) addEventListener('beforeunload', this.guardUnload);
    else removeEventListener('beforeunload', this.guardUnload);

    if (this.hasArrivals && (!isBusy || Date.now() - this.refreshedAt > REFRESH_MS)) {
      [this.hasArrivals, this.refreshedAt] = [false, Date.now()];
      this.refresh();
    }
    for (const listener of this.listeners) listener();
  }
}
