// Deletes objects in batches, and reports the result for each key.
import type { Call, Deletion, Driver } from '../store/driver.js';
import { isStoreError, type StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';

/** Children before parents: on a store with real directories, only an empty one can be deleted. */
export const deepestFirst = (a: Deletion, b: Deletion) => b.key.length - a.key.length;

export type OnRemoved = (key: string, error?: StoreError) => void;

export class Remover {
  private readonly files: Deletion[] = [];
  private readonly markers: Deletion[] = [];

  constructor(
    private readonly driver: Driver,
    private readonly onRemoved: OnRemoved,
    private readonly call: Call,
  ) {}

  async add(deletion: Deletion): Promise<void> {
    if (isDirectoryKey(deletion.key)) this.markers.push(deletion);
    else if (this.files.push(deletion) >= this.driver.capabilities.maxDeleteBatch) await this.send(this.files);
  }

  async finish(): Promise<void> {
    this.markers.sort(deepestFirst);
    for (const queue of [this.files, this.markers]) while (queue.length > 0) await this.send(queue);
  }

  private async send(queue: Deletion[]): Promise<void> {
    const batch = queue.splice(0, this.driver.capabilities.maxDeleteBatch);
    const failures = await this.driver.delete(batch, this.call).catch((error: unknown) => {
      if (!isStoreError(error) || error.kind === 'aborted') throw error;
      return new Map(batch.map(({ key }) => [key, error]));
    });
    for (const { key } of batch) this.onRemoved(key, failures.get(key));
  }
}
