import type { Call, Driver, MultipartUpload } from '../store/driver.js';
import type { Log } from '../support/log.js';
import type { Journal } from '../writeback/journal/journal.js';

/** Parts of an unfinished upload are billed until it is aborted, so each upload is in the journal while it is open. */
export class OpenUploads {
  private readonly aborting = new Set<Promise<void>>();
  private readonly left = new Set<MultipartUpload>();

  constructor(
    private readonly store: Driver,
    private readonly journal: Journal | undefined,
    private readonly call: Call,
    private readonly log: Log,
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

  /** Aborts an upload in the background. If that fails, the next sync or the next mount tries again. */
  abandon(pending: Promise<MultipartUpload | undefined>): void {
    const abort = pending.then((upload) => upload && this.abort(upload)).finally(() => this.aborting.delete(abort));
    this.aborting.add(abort);
  }

  async finishAborts(): Promise<void> {
    for (const upload of this.left) this.abandon(Promise.resolve(upload));
    this.left.clear();
    await Promise.all(this.aborting);
  }

  private async abort(upload: MultipartUpload): Promise<void> {
    try {
      await this.store.abortUpload(upload, this.call);
      this.closed(upload);
    } catch (error) {
      this.left.add(upload);
      if (!this.call.signal?.aborted) this.log.warn(`${upload.key}: an unfinished upload is left: ${String(error)}`);
    }
  }
}
