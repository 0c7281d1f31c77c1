// Keeps each invalidation in the state log until the kernel has it, or a kill would leave its cache stale.
import type { StateLog, Table } from '../../support/state-log.js';
import type { Invalidation } from '../../vfs/api.js';

export class SavedInvalidations {
  /** By their JSON, with the set that they were last added to. */
  private readonly unwritten = new Map<string, object>();
  private readonly table: Table<string, true>;

  constructor(private readonly state: StateLog) {
    const all = () => this.unwritten.keys();
    this.table = state.table<string, true>('invalidations', { keyOf: (text) => text, rowOf: () => true, all });
  }

  get restored(): Invalidation[] {
    return [...this.table.restored.keys()].map((text) => JSON.parse(String(text)) as Invalidation);
  }

  add(invalidation: Invalidation, set: object): void {
    if (!this.state.isOn || invalidation.kind === 'unused') return;
    const text = JSON.stringify(invalidation);
    this.unwritten.set(text, set);
    this.table.save(text);
  }

  /** The kernel may see the effect of a set at once, so the changes behind it must survive from here on. */
  beforeWriting(): void {
    this.state.checkpoint();
  }

  written(set: object): void {
    for (const [text, its] of this.unwritten) {
      if (its !== set) continue;
      this.unwritten.delete(text);
      this.table.remove(text);
    }
    this.state.checkpointSoon();
  }
}
