// What a server must leave for the next one, if it is killed under a mount that lives on. The log lies in two memory
// files that the supervisor keeps, so it needs no disk and no fsync. docs/formats.md gives the format.
import { fstatSync, ftruncateSync, readSync, writeSync } from 'node:fs';
import { MiB } from './units.js';
import { UserError } from './user-error.js';

/** Covers every table's rows, the supervisor's messages and the journal's statements. */
export const STATE_FORMAT = 1;

/** The log is compacted once it is this much longer than twice what the last compaction left. */
const SLACK = 4 * MiB;
/** How many rows a compaction copies in one turn of the event loop. */
const COMPACTION_STEP = 500;
const LATE_CHECKPOINT = 100;
const NEWLINE = 10;

type Key = string | number;
/** For each table, keys and rows in turn. A null row is a deletion. */
type Checkpoint = [table: string, entries: unknown[]][];

export interface TableShape<Item, Row> {
  keyOf(item: Item): Key;
  /** JSON data. It is made at the checkpoint, not at `save`. */
  rowOf(item: Item): Row;
  /** A compaction keeps only the rows of these. */
  all(): Iterable<Item>;
}

/** What the next checkpoint must write. */
interface Backlog {
  tables: Table<unknown, unknown>[];
  isDue: boolean;
}

export class Table<Item, Row> {
  private readonly dirty = new Map<Key, Item | undefined>();

  /** With no `backlog` it records nothing. */
  constructor(
    readonly name: string,
    private readonly shape: TableShape<Item, Row>,
    /** What the last server left, until `StateLog.open`. */
    readonly restored: Map<Key, Row>,
    private readonly backlog: Backlog | undefined,
  ) {}

  /** Call in the same synchronous step as each change to the item. */
  save(item: Item): void {
    this.note(this.shape.keyOf(item), item, true);
  }

  remove(key: Key): void {
    this.note(key, undefined, true);
  }

  /** For a row that does no harm if it stays. It goes with the next checkpoint that has more to write. */
  removeLater(key: Key): void {
    this.note(key, undefined, false);
  }

  /** One past the highest key that was restored, for a table with numbered keys. */
  get nextNumber(): number {
    let highest = 0;
    for (const key of this.restored.keys()) highest = Math.max(highest, Number(key));
    return highest + 1;
  }

  all(): Iterable<Item> {
    return this.shape.all();
  }

  takeEntries(): unknown[] {
    const entries: unknown[] = [];
    this.dirty.forEach((item, key) => entries.push(key, item === undefined ? null : this.shape.rowOf(item)));
    this.dirty.clear();
    return entries;
  }

  private note(key: Key, item: Item | undefined, isDue: boolean): void {
    const { backlog, dirty } = this;
    if (!backlog) return;
    if (dirty.size === 0) backlog.tables.push(this);
    dirty.set(key, item);
    backlog.isDue ||= isDue;
  }
}

interface LogFile {
  fd: number;
  generation: number;
  /** Up to the end of the last whole line. */
  size: number;
  lines: string[];
}

function readLogFile(fd: number): LogFile {
  const bytes = Buffer.allocUnsafe(fstatSync(fd).size);
  const length = readSync(fd, bytes, 0, bytes.length, 0);
  const size = bytes.subarray(0, length).lastIndexOf(NEWLINE) + 1;
  const [header, ...lines] = bytes.toString('utf8', 0, size).split('\n').slice(0, -1);
  if (header === undefined) return { fd, generation: 0, size, lines };
  const { format, generation } = JSON.parse(header) as { format: number; generation: number };
  if (format !== STATE_FORMAT) {
    throw new UserError(`The mount's state has format ${format}, and this bucketmount reads format ${STATE_FORMAT}`);
  }
  return { fd, generation, size, lines };
}

export interface StateLogOptions {
  files: [number, number];
  /** How many servers the mount has had before this one. */
  epoch: number;
  /** When the last of them ended. */
  interruptedAt?: number;
  /** The log cannot be written. It has been emptied, so that no server resumes from it. */
  onFailure(error: unknown): void;
}

export class StateLog {
  readonly epoch: number;
  readonly interruptedAt: number | undefined;
  private readonly tables: Table<unknown, unknown>[] = [];
  private readonly backlog: Backlog = { tables: [], isDue: false };
  private readonly restored = new Map<string, Map<Key, unknown>>();
  private readonly preparations: (() => void)[] = [];
  private readonly facts = new Map<Key, unknown>();
  private readonly factTable: Table<Key, unknown>;
  /** The one to append to comes first. */
  private files: [LogFile, LogFile] | undefined;
  private compactAt = Infinity;
  private late: NodeJS.Timeout | undefined;

  /** With no options it records nothing. It writes nothing before the first checkpoint. */
  constructor(private readonly options?: StateLogOptions) {
    this.epoch = options?.epoch ?? 0;
    this.interruptedAt = options?.interruptedAt;
    if (options) this.read(readLogFile(options.files[0]), readLogFile(options.files[1]));
    const { facts } = this;
    this.factTable = this.table('facts', {
      keyOf: (name) => name,
      rowOf: (n) => facts.get(n),
      all: () => facts.keys(),
    });
    for (const [name, value] of this.factTable.restored) facts.set(name, value);
  }

  get isResumed(): boolean {
    return this.epoch > 0;
  }

  get isOn(): boolean {
    return this.options !== undefined;
  }

  /** `rowOf` may save items of other tables, which join the same checkpoint. */
  table<Item, Row>(name: string, shape: TableShape<Item, Row>): Table<Item, Row> {
    const restored = (this.restored.get(name) ?? new Map()) as Map<Key, Row>;
    const table = new Table(name, shape, restored, this.isOn ? this.backlog : undefined);
    this.tables.push(table);
    return table;
  }

  fact(name: string): unknown {
    return this.facts.get(name);
  }

  noteFact(name: string, value: unknown): void {
    this.facts.set(name, value);
    this.factTable.save(name);
  }

  beforeCheckpoint(prepare: () => void): void {
    this.preparations.push(prepare);
  }

  /** Call once all is restored. Only then can a compaction find every item. */
  open(): void {
    for (const rows of this.restored.values()) rows.clear();
    this.compactAt = this.files?.[1].size ? 0 : SLACK;
  }

  /** Makes all that was saved survive a kill, as one step. Call it before anyone outside can learn of a change. */
  checkpoint(): void {
    const { backlog } = this;
    if (!this.isOn) return;
    for (const prepare of this.preparations) prepare();
    if (!backlog.isDue) return;
    const checkpoint: Checkpoint = [];
    // The list may grow meanwhile.
    for (const table of backlog.tables) checkpoint.push([table.name, table.takeEntries()]);
    backlog.tables.length = 0;
    backlog.isDue = false;
    this.append(checkpoint);
  }

  /** For changes whose loss costs only memory. */
  checkpointSoon(): void {
    if (!this.files || this.late) return;
    this.late = setTimeout(() => {
      this.late = undefined;
      this.checkpoint();
    }, LATE_CHECKPOINT).unref();
  }

  private read(first: LogFile, second: LogFile): void {
    this.files = first.generation >= second.generation ? [first, second] : [second, first];
    if (this.isResumed && this.files[0].generation === 0) throw new UserError("The mount's state has been lost");
    for (const file of this.files.toReversed()) {
      for (const line of file.lines.splice(0)) this.apply(JSON.parse(line) as Checkpoint);
    }
  }

  private apply(checkpoint: Checkpoint): void {
    for (const [name, entries] of checkpoint) {
      const rows = this.restored.get(name) ?? new Map<Key, unknown>();
      this.restored.set(name, rows);
      for (let at = 0; at < entries.length; at += 2) {
        if (entries[at + 1] === null) rows.delete(entries[at] as Key);
        else rows.set(entries[at] as Key, entries[at + 1]);
      }
    }
  }

  /** A line that a kill cut short has no newline, so it is ignored, and later overwritten. */
  private append(checkpoint: Checkpoint): void {
    if (!this.files) return;
    const [file, other] = this.files;
    const header = file.size > 0 ? '' : this.headerFor(file, other);
    const text = `${header}${JSON.stringify(checkpoint)}\n`;
    try {
      const written = writeSync(file.fd, text, file.size);
      if (written < Buffer.byteLength(text)) throw new Error('there is no memory for it');
      file.size += written;
    } catch (error) {
      for (const { fd } of this.files) ftruncateSync(fd);
      this.files = undefined;
      this.options?.onFailure(error);
      return;
    }
    if (file.size > this.compactAt) void this.compact();
  }

  private headerFor(file: LogFile, other: LogFile): string {
    file.generation = other.generation + 1;
    return `${JSON.stringify({ format: STATE_FORMAT, generation: file.generation })}\n`;
  }

  /** Saves every item again, to the other file, and then empties the first. Until then a reader needs both. */
  private async compact(): Promise<void> {
    if (!this.files) return;
    this.compactAt = Infinity;
    // If both have rows, the last server was killed in a compaction, which this one finishes.
    if (this.files[1].size === 0) this.files.reverse();
    const [file, old] = this.files;
    let count = 0;
    for (const table of this.tables) {
      for (const item of table.all()) {
        table.save(item);
        if (++count % COMPACTION_STEP > 0) continue;
        await new Promise(setImmediate);
        this.checkpoint();
      }
    }
    await new Promise(setImmediate);
    this.checkpoint();
    ftruncateSync(old.fd);
    old.size = 0;
    this.compactAt = 2 * file.size + SLACK;
  }
}
