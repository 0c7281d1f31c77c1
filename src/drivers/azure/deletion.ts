// Deleting blobs, in one batch where the account takes batches.
import type { Call, Deletion } from '../../store/driver.js';
import { ifFound, isStoreError, requireExpected, StoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { failsEveryKey, fanOut } from '../exchange.js';
import { blocksRequest } from '../gateway.js';
import type { Blobs } from './blobs.js';
import type { Container } from './container.js';
import { hasCode, serviceError } from './errors.js';
import type { Markers } from './markers.js';
import { isAddressable } from './names.js';
import { conditionsFor } from './conversions.js';

type Failures = Map<string, StoreError>;

interface Batch {
  /** The error, or none, of each blob that the batch dealt with. */
  outcomes: Map<string, StoreError | undefined>;
  refusal?: StoreError;
}

export class Deleter {
  private takesBatches = true;

  constructor(
    private readonly container: Container,
    private readonly blobs: Blobs,
    private readonly markers: Markers,
    private readonly log: Log,
  ) {}

  async delete(deletions: readonly Deletion[], call?: Call): Promise<Failures> {
    const failures: Failures = new Map();
    const each = (group: Deletion[], remove: (deletion: Deletion) => Promise<void>) =>
      fanOut(group, call, (deletion) =>
        remove(deletion).catch((error: unknown) => {
          if (!isStoreError(error) || failsEveryKey(error)) throw error;
          failures.set(deletion.key, error);
        }),
      );

    const files = deletions.filter(({ key }) => !key.endsWith('/'));
    const { outcomes, refusal } = await this.inBatch(files, call);
    await each(files, ({ key, version }) =>
      outcomes.has(key) ? this.settle(key, outcomes.get(key), call) : this.deleteBlob(key, version, call),
    );
    // Credentials that had expired would have failed the single deletes too, so it was the batch that was refused.
    if (refusal && this.takesBatches) {
      this.takesBatches = false;
      this.log.info(`blobs will be deleted one at a time: ${refusal.message}`);
    }
    // In a hierarchical namespace a directory must be empty, so delete the deepest first.
    const directories = deletions.filter(({ key }) => key.endsWith('/'));
    const depthOf = ({ key }: Deletion) => key.split('/').length;
    for (const depth of new Set(directories.map(depthOf).sort((a, b) => b - a))) {
      const level = directories.filter((directory) => depthOf(directory) === depth);
      await each(level, (directory) => this.deleteMarker(directory, call));
    }
    return failures;
  }

  private async inBatch(files: Deletion[], call?: Call): Promise<Batch> {
    const outcomes = new Map<string, StoreError | undefined>();
    const batched = files.filter(({ key }) => isAddressable(key));
    if (batched.length < 2 || !this.takesBatches) return { outcomes };
    try {
      const { subResponses } = await this.container.send('', call, async () => {
        const client = this.container.client.getBlobBatchClient();
        const batch = client.createBatch();
        for (const { key, version } of batched) {
          await batch.deleteBlob(this.container.blob(key), { conditions: conditionsFor(version) });
        }
        return client.submitBatch(batch, { abortSignal: call?.signal });
      });
      // A batch that is refused as a whole may still come back as 202, with one reply for all.
      if (subResponses.length !== batched.length) throw new StoreError('unsupported', 'the batch was not carried out');
      let refusal: StoreError | undefined;
      for (const [index, { key }] of batched.entries()) {
        const reply = subResponses[index];
        const error = reply && reply.status >= 300 ? serviceError(key, reply.status, reply.errorCode) : undefined;
        if (error?.kind === 'unauthenticated') refusal = error;
        else if (reply) outcomes.set(key, error);
      }
      return { outcomes, refusal };
    } catch (error) {
      // The gateway may let the next batch through.
      if (blocksRequest(error)) return { outcomes };
      // A SAS for one directory cannot sign a request to the container, and is refused as if it were wrong.
      if (!isStoreError(error, 'unsupported', 'invalid', 'denied', 'unauthenticated') || error.retryable) throw error;
      return { outcomes, refusal: error };
    }
  }

  private async deleteMarker({ key, version }: Deletion, call?: Call): Promise<void> {
    const stored = await this.markers.stored(key, call);
    if (stored[0]) requireExpected(key, version, stored[0].version);
    for (const blob of stored) await this.deleteBlob(blob.key, blob.version, call);
  }

  private async deleteBlob(name: string, version: string | undefined, call?: Call): Promise<void> {
    const options = { conditions: conditionsFor(version), abortSignal: call?.signal };
    await this.container
      .send(name, call, () => this.container.blob(name).delete(options))
      .catch((error: unknown) => this.settle(name, error as StoreError, call));
  }

  /** A blob that is missing counts as deleted, though it may have been reported as a failed condition. */
  private async settle(name: string, error: StoreError | undefined, call?: Call): Promise<void> {
    if (!error || error.kind === 'not-found') return;
    // As on a flat account, a directory that still has entries outlives the deletion of its marker.
    if (hasCode(error, 'DirectoryIsNotEmpty', 'DirectoryNotEmpty')) return;
    if (error.kind !== 'precondition' || (await ifFound(this.blobs.head(name, call)))) throw error;
  }
}
