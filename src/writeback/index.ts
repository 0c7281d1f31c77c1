// writeback/ owns every change from the moment that it is made until the bucket has it: file state, staging files, the
// journal, the queue and recovery. It imports transfer/, store/ and support/, and vfs/ sees it only through api.ts.
// The two write modes differ only in how long `acknowledge` waits.
import { setMaxListeners } from 'node:events';
import type { Driver, ObjectInfo } from '../store/driver.js';
import { isDirectoryKey } from '../store/keys.js';
import { landingTime } from '../store/wrappers/retry.js';
import type { Log } from '../support/log.js';
import type { StateLog } from '../support/state-log.js';
import type { Buffers } from '../transfer/buffers.js';
import { OpenUploads } from '../transfer/open-uploads.js';
import { basePartSize } from '../transfer/part-plan.js';
import type { Urgency, Writeback } from './api.js';
import { Failures } from './failures.js';
import type { FileState } from './file-state.js';
import { abandonedJournals, type ClaimedJournal } from './journal/claim.js';
import type { Journal } from './journal/journal.js';
import { ChangeTable } from './queue/change-table.js';
import type { Change, Intent } from './queue/change.js';
import { FlushWaiters, ticketOf, type Ticket } from './queue/flush-waiters.js';
import { WritebackQueue } from './queue/queue.js';
import { Reconciler, type Observer } from './queue/reconciler.js';
import { Sender, type ComposeDetails } from './queue/sender.js';
import { recover } from './recovery.js';
import { SavedFiles } from './saved-files.js';
import { Staging } from './staging/staging.js';
import { StagingWriter } from './staging/writer.js';

/** Milliseconds for which a change with no waiter stays queued, so that later changes to its key can merge with it. */
const DELAYS: Record<Urgency, number> = { soon: 200, trailing: 800 };
/** Beyond this many pending changes, callers wait for the bucket even with write-back, which bounds memory. */
const MOST_ACKNOWLEDGED = 50_000;

export interface WritebackOptions extends ClaimedJournal {
  store: Driver;
  buffers: Buffers;
  compose: ComposeDetails;
  needsOwnTime?: (file: FileState) => boolean;
  observer: Observer;
  stateDir: string;
  writeBack: boolean;
  onConflict: 'keep-both' | 'overwrite';
  timeout: number;
  state: StateLog;
  log: Log;
}

export class WritebackEngine implements Writeback {
  readonly pending: ChangeTable;
  readonly staged: StagingWriter;
  readonly waiters: FlushWaiters;
  readonly failures: Failures;
  readonly saved: SavedFiles;
  private readonly journal: Journal;
  private readonly staging: Staging;
  private readonly uploads: OpenUploads;
  private readonly reconciler: Reconciler;
  private readonly queue: WritebackQueue;
  private readonly sender: Sender;

  private readonly stopping = new AbortController();

  constructor(private readonly options: WritebackOptions) {
    const { store, buffers, journal, observer, stateDir, state, log } = options;
    const { signal } = this.stopping;
    setMaxListeners(0, signal);
    const table = (this.pending = new ChangeTable(journal, (change) => this.queue.wake(change)));
    const staging = (this.staging = new Staging(journal, state));
    this.saved = new SavedFiles(state, staging, options.contents);
    const failures = (this.failures = new Failures(journal, staging, stateDir, log, state));
    const uploads = (this.uploads = new OpenUploads(store, journal, { signal }, log));
    this.journal = journal;

    const sender = (this.sender = new Sender(
      { store, buffers, uploads, call: { signal, onProgress: () => this.waiters.progressed() } },
      options.compose,
      (change, attempt) => {
        change.addAttempt(attempt);
        journal.put(change);
        return journal.sync();
      },
      options.needsOwnTime,
    ));

    const reconciler = (this.reconciler = new Reconciler(
      table,
      observer,
      {
        drop: (change) => this.queue.drop(change),
        send: (change) => this.queue.expedite(change),
        report: (failure, lost) => (lost ? this.staged.rescue(lost, failure) : failures.add(failure)),
        discard: (file) => this.staged.discard(file),
      },
      options.onConflict,
    ));
    this.queue = new WritebackQueue(
      { table, journal, sender, reconciler, observer, log, signal },
      store.capabilities.maxDeleteBatch,
    );
    this.waiters = new FlushWaiters(table, this.queue, failures, journal, options.timeout);
    const earlyUploadSize = basePartSize(store.capabilities.multipart);
    const sendSomething = () => this.sendSomething();
    this.staged = new StagingWriter({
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

  /** Replays the journal. The files that are in use must have been restored. */
  async recover(): Promise<void> {
    const { pending: table, staging, sender, reconciler, failures, uploads, saved, options } = this;
    const { isResumed } = options.state;
    await recover({ ...options, table, staging, sender, reconciler, failures, uploads, saved, isResumed });
  }

  start(): void {
    for (const change of this.pending.all()) this.queue.wake(change);
    this.queue.start(this.landingDelay());
  }

  store(file: FileState, urgency: Urgency, replaced: ObjectInfo | null = null): Ticket {
    file.enqueue();
    // Only a much smaller version cancels an upload, or a file that is always being rewritten would never be stored.
    const upload = this.pending.claimOn(file)?.upload;
    if (upload && file.size < upload.size / 2) upload.cancel.abort();
    this.enqueue(file.key, { kind: 'store', file }, file.origin?.key === file.key ? file.origin : replaced, urgency);
    return file;
  }

  delete(key: string, stored: ObjectInfo | null): Ticket {
    const change = this.enqueue(key, { kind: 'delete' }, stored, 'soon');
    // A pending change to a directory may have been made without knowing of its marker.
    if (isDirectoryKey(key)) change.stored ??= stored;
    return change;
  }

  rename(file: FileState, key: string): void {
    file.rename(key);
    this.staged.renamed(file);
  }

  unlink(file: FileState): void {
    file.unlink();
    this.pending.claimOn(file)?.upload?.cancel.abort();
    if (file.openHandles > 0) this.staged.renamed(file);
    else this.staged.discard(file);
  }

  keep(directory: string): void {
    if (!this.pending.get(directory)?.file) this.enqueue(directory, { kind: 'keep' }, null, 'trailing');
  }

  commit(): boolean {
    return this.journal.commit();
  }

  async secure(tickets: readonly Ticket[]): Promise<void> {
    if (!this.commit()) await this.waiters.confirm(tickets);
  }

  async acknowledge(tickets: readonly Ticket[]): Promise<void> {
    const journalled = this.commit();
    if (journalled && this.options.writeBack && this.pending.size <= MOST_ACKNOWLEDGED) return;
    await this.waiters.confirm(tickets);
  }

  acknowledgeNames(tickets: readonly Ticket[], keys: readonly string[]): Promise<void> {
    return keys.some((key) => this.pending.isHeld(key)) ? this.secure(tickets) : this.acknowledge(tickets);
  }

  get counts(): { conflicts: number; refusals: number } {
    return this.reconciler.counts;
  }

  backlog(): { changes: number; bytes: number } {
    const segments = this.pending.all().flatMap(({ file }) => file?.sealed ?? []);
    return { changes: this.pending.size, bytes: segments.reduce((sum, segment) => sum + segment.ranges.bytes, 0) };
  }

  /** Waits for all that is pending now. Returns what is still unsent, and the failures that are not yet reported. */
  async drain(isHeard: () => boolean): Promise<Record<'unsent' | 'failed', { key: string; reason: string }[]>> {
    const unsent: { key: string; reason: string }[] = [];
    const tickets = this.pending.all().map(ticketOf);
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
    this.pending.checkInvariants();
  }

  /** `lastSeals` may still queue changes, which the journal keeps for the next mount. */
  async close(lastSeals: Promise<void>): Promise<void> {
    this.stopping.abort();
    await this.queue.stop();
    this.waiters.dismiss();
    await lastSeals;
    await this.staging.finishRemovals();
    this.journal.close();
  }

  /** Requests of the last server may still be in flight, and must land before anything else is sent to their keys. */
  private landingDelay(): number {
    const { contents, timeout, state } = this.options;
    const wasSending = contents.changes.some(({ record }) => record.intent !== 'store' || record.attempts.length > 0);
    const [now, landing] = [Date.now(), landingTime(timeout)];
    const { interruptedAt = now } = state;
    const quietUntil = (state.fact('quietUntil') as number | undefined) ?? 0;
    // A server that was killed while it waited has sent nothing, so the wait does not begin again.
    const until = quietUntil > interruptedAt ? quietUntil : wasSending ? interruptedAt + landing : 0;
    state.noteFact('quietUntil', until);
    return Math.min(Math.max(0, until - now), landing);
  }

  private enqueue(key: string, intent: Intent, stored: ObjectInfo | null, urgency: Urgency): Change {
    const change = this.pending.set(key, intent, stored);
    this.queue.schedule(change, DELAYS[urgency]);
    return change;
  }

  private async sendSomething(): Promise<boolean> {
    const staged = this.pending.all().find(({ file }) => file?.sealed.some((segment) => segment.file.exists));
    if (staged) await this.waiters.wait(ticketOf(staged));
    return staged !== undefined;
  }
}
