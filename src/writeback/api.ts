// All that the file system may do with write-back.
import type { ObjectInfo } from '../store/driver.js';
import type { Failures } from './failures.js';
import type { FileState } from './file-state.js';
import type { ChangeTable } from './queue/change-table.js';
import type { FlushWaiters, Ticket } from './queue/flush-waiters.js';
import type { StagingWriter } from './staging/writer.js';

export { ticketOf, type Ticket } from './queue/flush-waiters.js';

/** How long a change that nobody waits for may stay queued: briefly, or long enough for attribute changes to join it. */
export type Urgency = 'soon' | 'trailing';

export interface Writeback {
  /** The changes that the bucket does not have yet, which lookups and listings must overlay on it. */
  readonly pending: Pick<
    ChangeTable,
    'get' | 'changeOf' | 'claimOn' | 'within' | 'below' | 'occupiedIn' | 'wouldFormCycle' | 'hold' | 'isHeld'
  >;
  /** Writes to a file's bytes. The caller holds the file's content lock. */
  readonly staged: Omit<StagingWriter, 'rescue' | 'renamed'>;
  readonly waiters: Pick<FlushWaiters, 'confirm' | 'settle' | 'wait' | 'told'>;

  readonly failures: Pick<Failures, 'unreportedRenameOf' | 'since'>;

  /** Queues the file's flushed bytes and edits. `replaced` is the object of a file that it was renamed over. */
  store(file: FileState, urgency: Urgency, replaced?: ObjectInfo | null): Ticket;
  /** Queues the deletion of a key, conditional on the version in `stored`. */
  delete(key: string, stored: ObjectInfo | null): Ticket;
  /** Queues a marker for a directory, to be written only if no other key implies the directory. */
  keep(directory: string): void;
  /** Changes a file's key. The caller queues the copy and the deletion. */
  rename(file: FileState, key: string): void;
  /** The file has lost its last name: its upload is cancelled, and its bytes are kept only for open handles. */
  unlink(file: FileState): void;

  /** Makes what was just queued survive a kill. False if the journal cannot be written. */
  commit(): boolean;
  /** Returns once the changes would survive a kill: in the journal or, if that cannot be written, in the bucket. */
  secure(tickets: readonly Ticket[]): Promise<void>;
  /** Returns once the changes are as durable as the write mode promises. */
  acknowledge(tickets: readonly Ticket[]): Promise<void>;
  /**
   * The same for a call during which the kernel locks a directory. If a download holds one of the keys, the journal is
   * enough.
   */
  acknowledgeNames(tickets: readonly Ticket[], keys: readonly string[]): Promise<void>;
}
