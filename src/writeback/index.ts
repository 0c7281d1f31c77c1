// Every change to the bucket passes through here: into the journal first, then to the store. The two write modes differ
// only in how long `acknowledge` waits.
import { setMaxListeners } from 'node:events';
import type { Driver, ObjectInfo } from '../store/driver.js';
import { isDirectoryKey } from '../store/tree.js';
import { landingTime } from '../store/wrappers/retry.js';
import type { Log } from '../support/log.js';
import type { Buffers } from '../transfer/buffers.js';
import { OpenUploads } from '../transfer/open-uploads.js';
import { basePartSize } from '../transfer/part-plan.js';
import { Failures } from './failures.js';
import type { FileState } from './file-state.js';
import { abandonedJournals, type ClaimedJournal } from './journal/claim.js';
import type { Journal } from './journal/journal.js';
import { ChangeTable } from './queue/change-table.js';
import type { Change, Intent } from './queue/change.js';
import { Dispatcher } from './queue/dispatcher.js';
import { FlushWaiters, ticketOf, type Ticket } from './queue/flush-waiters.js';
import { WritebackQueue } from './queue/queue.js';
import { Reconciler, type Observer } from './queue/reconciler.js';
import { Sender, type ComposeDetails } from './queue/sender.js';
import { recover } from './recovery.js';
import { Staging } from './staging/staging.js';
import { StagingWriter } from './staging/writer.js';

/** How long a change that nobody waits for stays here, so that those that follow it can merge with it. */
const DELAYS = { soon: 200, trailing: 800 };
/** Beyond this many pending changes, callers wait for the bucket even with write-back, which bounds memory. */
const MOST_ACKNOWLEDGED = 50_000;

export type Urgency = keyof typeof DELAYS;

export interface WritebackOptions extends ClaimedJournal {
  store: Driver;
  buffers: Buffers;
  compose: ComposeDetails;
  observer: Observer;
  stateDir: string;
  writeBack: boolean;
  onConflict: 'keep-both' | 'overwrite';
  timeout: number;
  log: Log;
}

export class Writeback {
  readonly table: ChangeTable;
  readonly drafts: StagingWriter;
  readonly waiters: FlushWaiters;
  private readonly journal: Journal;
  private readonly staging: Staging;
  private readonly uploads: OpenUploads;
  private readonly reconciler: Reconciler;
  private readonly scheduler: WritebackQueue;
  private readonly sender: Sender;
  private readonly failures: Failures;
  private readonly stopping = new AbortController();

  constructor(private readonly options: WritebackOptions) {
    const { store, buffers, journal, observer, stateDir, log } = options;
    const { signal } = this.stopping;
    setMaxListeners(0, signal);
    const table = (this.table = new ChangeTable(journal, (change) => this.scheduler.wake(change)));
    const staging = (this.staging = new Staging(journal));
    const failures = (this.failures = new Failures(journal, staging, stateDir, log));
    const uploads = (this.uploads = new OpenUploads(store, journal, { signal }, log));
    this.journal = journal;

    const sender = (this.sender = new Sender(
      { store, buffers, uploads, call: { signal } },
      options.compose,
      (change, attempt) => {
        change.addAttempt(attempt);
        journal.put(change);
        return journal.sync();
      },
    ));
    const drop = (change: Change) => {
      this.scheduler.cancel(change);
      table.remove(change);
    };
    const reconciler = (this.reconciler = new Reconciler(
      table,
      observer,
      {
        drop,
        send: (change) => this.scheduler.hurry(change),
        report: (failure, lost) => (lost ? this.drafts.rescue(lost, failure) : failures.add(failure)),
      },
      options.onConflict,
    ));
    const scheduler = () => this.scheduler;
    const dispatcher = new Dispatcher({ table, journal, sender, reconciler, observer, scheduler, drop, log, signal });
    this.scheduler = new WritebackQueue(dispatcher, store.capabilities.maxDeleteBatch);
    this.waiters = new FlushWaiters(table, this.scheduler, failures, journal, options.timeout);
    const earlyUploadSize = basePartSize(store.capabilities.multipart);
    const sendSomething = () => this.sendSomething();
    this.drafts = new StagingWriter({
      staging,
      journal,
      failures,
      sender,
      buffers,
      stateDir,
      earlyUploadSize,
      sendSomething,
    });
  }

  /** Takes up what the journal holds, and starts sending. */
  async start(): Promise<void> {
    const { table, staging, sender, reconciler, failures, uploads, options } = this;
    await recover({ ...options, table, staging, sender, reconciler, failures, uploads });
    for (const change of table.all()) this.scheduler.wake(change);
    // A request that the last mount left on the wire must land before anything that follows it.
    const wasSending = options.contents.changes.some(
      ({ record }) => record.intent !== 'store' || record.attempts.length > 0,
    );
    this.scheduler.start(wasSending ? landingTime(options.timeout) : 0);
  }

  /** Queues the copy's sealed bytes and its edits. `replaced` is the object of another file that it takes over from. */
  store(file: FileState, urgency: Urgency, replaced: ObjectInfo | null = null): Ticket {
    file.revision++;
    // Only a much smaller version cancels an upload, or a file that is always being rewritten would never be stored.
    const upload = this.table.claimOn(file)?.upload;
    if (upload && file.size < upload.size / 2) upload.cancel.abort();
    this.queue(file.key, { kind: 'store', file }, file.origin?.key === file.key ? file.origin : replaced, urgency);
    return file;
  }

  delete(key: string, stored: ObjectInfo | null): Ticket {
    const change = this.queue(key, { kind: 'delete' }, stored, 'soon');
    // A pending change to a directory may have been made without knowing of its marker.
    if (isDirectoryKey(key)) change.stored ??= stored;
    return change;
  }

  /** The file has lost its last name, so what is left of its upload is not sent. */
  unlinked(file: FileState): void {
    file.unlinked = true;
    this.table.claimOn(file)?.upload?.cancel.abort();
    if (file.openHandles > 0) this.drafts.renamed(file);
    else this.drafts.discard(file);
  }

  keep(directory: string): void {
    if (!this.table.get(directory)?.file) this.queue(directory, { kind: 'keep' }, null, 'trailing');
  }

  /** Makes what was just queued survive a crash. False if the journal could not take it. */
  commit(): boolean {
    return this.journal.commit();
  }

  /** Returns once the changes would survive a kill: in the journal or, if that cannot be written, in the bucket. */
  async secure(tickets: readonly Ticket[]): Promise<void> {
    if (!this.commit()) await this.waiters.confirm(tickets);
  }

  /** Returns once the changes are as safe as the write mode promises. */
  async acknowledge(tickets: readonly Ticket[]): Promise<void> {
    const journalled = this.commit();
    if (journalled && this.options.writeBack && this.table.size <= MOST_ACKNOWLEDGED) return;
    await this.waiters.confirm(tickets);
  }

  get counts(): { conflicts: number; refusals: number } {
    return this.reconciler.counts;
  }

  backlog(): { changes: number; bytes: number } {
    const segments = this.table.all().flatMap(({ file }) => file?.sealed ?? []);
    return { changes: this.table.size, bytes: segments.reduce((sum, segment) => sum + segment.ranges.bytes, 0) };
  }

  /** Waits for all that is pending now. Returns what is still unsent, and the failures that no caller has heard of. */
  async drain(isHeard: () => boolean): Promise<Record<'unsent' | 'failed', { key: string; reason: string }[]>> {
    const unsent: { key: string; reason: string }[] = [];
    const tickets = this.table.all().map(ticketOf);
    await Promise.all(
      tickets.map((ticket) =>
        this.waiters
          .wait(ticket)
          .catch((error: unknown) => unsent.push({ key: ticket.key, reason: (error as Error).message })),
      ),
    );
    if (unsent.length === 0) await this.uploads.finishAborts();
    await this.journal.sync();
    if (!this.commit()) {
      for (const problem of unsent) problem.reason += '. The journal cannot be written, so no later mount can send it';
    }
    for (const { directory, mountPoint, keys } of abandonedJournals(this.options.stateDir, this.options.number)) {
      const reason = `it waits in ${directory}, which the mount at ${mountPoint ?? 'another directory'} left: mount that again`;
      for (const key of keys) unsent.push({ key, reason });
    }
    const failed = await this.failures.report(isHeard);
    this.journal.syncSoon();
    return { unsent, failed };
  }

  checkInvariants(): void {
    this.table.checkInvariants();
  }

  /** `lastSeals` may still queue changes, which the journal keeps for the next mount. */
  async close(lastSeals: Promise<void>): Promise<void> {
    this.stopping.abort();
    await this.scheduler.stop();
    this.waiters.dismiss();
    await lastSeals;
    await this.staging.finishRemovals();
    this.journal.close();
  }

  private queue(key: string, intent: Intent, stored: ObjectInfo | null, urgency: Urgency): Change {
    const change = this.table.set(key, intent, stored);
    this.scheduler.schedule(change, DELAYS[urgency]);
    return change;
  }

  private async sendSomething(): Promise<boolean> {
    const staged = this.table.all().find(({ file }) => file?.sealed.some((segment) => segment.file.exists));
    if (staged) await this.waiters.wait(ticketOf(staged));
    return staged !== undefined;
  }
}
