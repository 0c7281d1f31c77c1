// Keeps the files that are in use in the state log, and brings them back for the next server.
import type { StateLog, Table } from '../support/state-log.js';
import type { SavedFile } from './file-record.js';
import { FileState } from './file-state.js';
import type { JournalContents } from './journal/journal.js';
import type { Staging } from './staging/staging.js';

const LOST = { kind: 'unavailable', message: 'what was written to it did not survive a restart' } as const;

export class SavedFiles {
  /** By the ids that the journal knows them by. A saved file is never older than the journal's record of it. */
  readonly journalled = new Map<string, FileState>();
  private readonly restored = new Map<number, FileState>();
  private readonly table: Table<FileState, SavedFile>;
  private next: number;
  private compactions = 0;
  private readonly onChange = (file: FileState) => this.table.save(file);

  constructor(
    state: StateLog,
    private readonly staging: Staging,
    private readonly contents: JournalContents,
  ) {
    this.table = state.table<FileState, SavedFile>('files', {
      keyOf: (file) => file.serial,
      rowOf: (file) => file.toSaved(),
      // A compaction finds the files through their nodes, which come later.
      all: () => {
        this.compactions++;
        return [];
      },
    });
    this.next = this.table.nextNumber;
  }

  /** Sees that the file has a row, and saves it whenever it changes. Returns the number to restore it by. */
  save(file: FileState): number {
    if (file.serial === 0) file.watch(this.next++, this.onChange);
    if (file.savedAfter !== this.compactions) this.table.save(file);
    file.savedAfter = this.compactions;
    return file.serial;
  }

  /** A file that lacks some of its staged bytes comes back failed. Recovery then sends or rescues the rest. */
  restore(serial: number): FileState {
    const known = this.restored.get(serial);
    if (known) return known;
    const saved: SavedFile = this.table.restored.get(serial) ?? { failure: LOST, lostWrites: true };
    const ids = [...(saved.layers ?? []), saved.draft, saved.originCopy].filter((id) => id !== undefined);
    const isWhole = ids.length === 0 || (!saved.failure && ids.every((id) => this.isStaged(id)));
    const { key, origin, unlinked, failure = LOST } = saved;
    const file = FileState.resume(isWhole ? saved : { key, origin, unlinked, failure, lostWrites: true }, (id) =>
      this.staging.resumeSegment(id, this.contents.segments.get(id)),
    );
    file.watch(serial, this.onChange);
    if (!isWhole) this.table.save(file);
    else if (saved.id !== undefined) this.journalled.set(saved.id, file);
    this.restored.set(serial, file);
    return file;
  }

  finishRestoring(): void {
    this.restored.clear();
    this.journalled.clear();
  }

  private isStaged(id: string): boolean {
    const isRescued = this.contents.failures.some(({ rescue }) => rescue?.layers.some((layer) => layer.id === id));
    return !isRescued && this.staging.canResume(id, this.contents.segments.get(id));
  }
}
