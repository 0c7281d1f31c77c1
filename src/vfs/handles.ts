import type { StateLog, Table } from '../support/state-log.js';
import type { HandleId } from './api.js';
import { FsError } from './errors.js';

/** Each server numbers its handles from a multiple of this, so a request for an old one never reaches a new one. */
const IDS_PER_EPOCH = 2 ** 36;
const EPOCHS = 2 ** 16;

/** The open handles of one kind, each with a row in the state log. */
export class Handles<Handle extends { id: HandleId }, Row> {
  private readonly open = new Map<HandleId, Handle>();
  private readonly table: Table<Handle, Row>;
  private last: number;

  constructor(state: StateLog, name: string, rowOf: (handle: Handle) => Row) {
    this.table = state.table(name, { keyOf: ({ id }) => id, rowOf, all: () => this.all() });
    this.last = Math.max((state.epoch % EPOCHS) * IDS_PER_EPOCH, this.table.nextNumber - 1);
  }

  get size(): number {
    return this.open.size;
  }

  all(): Iterable<Handle> {
    return this.open.values();
  }

  newId(): HandleId {
    return ++this.last;
  }

  add(handle: Handle): HandleId {
    this.open.set(handle.id, handle);
    this.table.save(handle);
    return handle.id;
  }

  /** Call after a change to what its row holds. */
  save(handle: Handle): void {
    if (this.open.has(handle.id)) this.table.save(handle);
  }

  restore(handleOf: (id: HandleId, row: Row) => Handle): void {
    for (const [id, row] of this.table.restored) this.open.set(Number(id), handleOf(Number(id), row));
  }

  find(id: HandleId | undefined): Handle | undefined {
    return id === undefined ? id : this.open.get(id);
  }

  get(id: HandleId): Handle {
    const handle = this.open.get(id);
    if (!handle) throw new FsError('EBADF');
    return handle;
  }

  remove(id: HandleId): Handle | undefined {
    const handle = this.open.get(id);
    if (this.open.delete(id)) this.table.remove(id);
    return handle;
  }
}
