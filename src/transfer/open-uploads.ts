import type { Call, Driver, MultipartUpload } from '../store/driver.js';
import type { Log } from '../support/log.js';

/** A durable record of open uploads, so that the next mount can abort those that a crash left behind. */
export interface UploadJournal {
  noteUpload(upload: MultipartUpload, open: boolean): void;
  commit(): void;
  sync(): Promise<void>;
  syncSoon(): void;
}

/** Tracks open multipart uploads, in the journal if there is one: their parts are billed until they are aborted. */
export class OpenUploads {
  private readonly aborting = new Set<Promise<void>>();
  private readonly failedAborts = new Set<MultipartUpload>();

  constructor(
    private readonly store: Driver,
    private readonly journal: UploadJournal | undefined,
    private readonly call: Call,
    private readonly log: Pick<Log, 'warn'>,
  ) {}

  async opened(upload: MultipartUpload): Promise<void> {
    this.journal?.noteUpload(upload, true);
    this.journal?.commit();
    await this.journal?.sync();
  }

  closed(upload: MultipartUpload): void {
    this.journal?.noteUpload(upload, false);
    this.journal?.syncSoon();
  }

  /** Aborts an upload in the background. If that fails, `finishAborts` or the next mount tries again. */
  abandon(pending: Promise<MultipartUpload | undefined>): void {
    const abort = pending.then((upload) => upload && this.abort(upload)).finally(() => this.aborting.delete(abort));
    this.aborting.add(abort);
  }

  async finishAborts(): Promise<void> {
    for (const upload of this.failedAborts) this.abandon(Promise.resolve(upload));
    this.failedAborts.clear();
    await Promise.all(this.aborting);
  }

  private async abort(upload: MultipartUpload): Promise<void> {
    try {
      await this.store.abortUpload(upload, this.call);
      this.closed(upload);
    } catch (error) {
      this.failedAborts.add(upload);
      if (!this.call.signal?.aborted) this.log.warn(`${upload.key}: an unfinished upload is left: ${String(error)}`);
    }
  }
}
