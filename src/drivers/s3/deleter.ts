// Deletes in one request where the store and the keys allow it, and one by one where they do not.
import type { Log } from '../../support/log.js';
import type { Call, Deletion, EnforcedConditions } from '../../store/driver.js';
import { isStoreError, type StoreError } from '../../store/errors.js';
import { blocksRequest } from '../gateway.js';
import { Refusal } from './failures.js';
import { malformed } from './objects.js';
import type { Preconditions } from './preconditions.js';
import { sdk } from './sdk.js';
import type { Session } from './session.js';
import { Xml } from './xml.js';

type Failures = Map<string, StoreError>;

export interface DeleterOptions {
  session: Session;
  preconditions: Preconditions;
  enforced: EnforcedConditions;
  validate(key: string): void;
  /** Older stores demand `Content-MD5` on a batch, and do not know the checksum that the SDK sends. */
  md5: boolean;
  log: Log;
}

const PARALLEL_DELETES = 32;

/** XML cannot hold a control character, and some parsers trim spaces, which would delete another key. */
const survivesXml = (key: string) => !/[^ -\ufffd]|^\s|\s$|[\x85\u2028]/.test(key);

export class Deleter {
  private batches = true;

  constructor(private readonly options: DeleterOptions) {}

  async delete(deletions: readonly Deletion[], call?: Call): Promise<Failures> {
    const batch = this.batches ? deletions.filter(({ key }) => survivesXml(key) && this.isValid(key)) : [];
    if (batch.length < 2) return this.oneByOne(deletions, call);

    let failures: Failures;
    try {
      failures = await this.together(batch, call);
    } catch (error) {
      // The gateway may let the next batch through.
      if (blocksRequest(error)) return this.oneByOne(deletions, call);
      if (!isStoreError(error, 'unsupported', 'invalid', 'denied')) throw error;
      failures = await this.oneByOne(deletions, call);
      if (failures.size < deletions.length && this.batches) {
        this.batches = false;
        this.options.log.warn(
          { reason: error.message },
          'the store refuses batch deletes, so keys are deleted one by one',
        );
      }
      return failures;
    }
    // A key that failed its condition goes again alone, where the refusal is held against a look at the object.
    const batched = new Set(batch.filter(({ key }) => failures.get(key)?.kind !== 'precondition'));
    for (const [key, { kind }] of failures) if (kind === 'precondition') failures.delete(key);
    const others = deletions.filter((deletion) => !batched.has(deletion));
    return new Map([...failures, ...(await this.oneByOne(others, call))]);
  }

  private isValid(key: string): boolean {
    try {
      this.options.validate(key);
      return true;
    } catch {
      return false;
    }
  }

  private async together(deletions: readonly Deletion[], call?: Call): Promise<Failures> {
    const { session, enforced, md5 } = this.options;
    const Objects = deletions.map(({ key, version }) => ({
      Key: key,
      // With no quotes, as in Amazon's sample.
      ETag: enforced.delete ? version : undefined,
    }));
    const { reply } = await session.send(
      `to delete ${deletions.length} keys`,
      { call, md5, raw: true },
      (client, common) => client.send(new sdk.DeleteObjectsCommand({ ...common, Delete: { Objects, Quiet: true } })),
    );
    if (!/<\/DeleteResult>\s*$|<DeleteResult[^<>]*\/>\s*$/.test(reply.body.toString('latin1'))) {
      throw malformed('does not say which keys were deleted');
    }
    const asked = new Set(deletions.map(({ key }) => key));
    const failures: Failures = new Map();
    for (const entry of new Xml(reply.body).elements('Error')) {
      const key = entry.text('Key') ?? '';
      const refusal = new Refusal(`to delete "${key}"`, 400, entry.text('Code'), entry.text('Message'));
      if (!asked.has(key)) throw refusal;
      if (refusal.kind !== 'not-found') failures.set(key, refusal);
    }
    return failures;
  }

  private async oneByOne(deletions: readonly Deletion[], call?: Call): Promise<Failures> {
    const failures: Failures = new Map();
    const queue = deletions.values();
    const work = async () => {
      for (const deletion of queue) {
        try {
          await this.alone(deletion, call);
          call?.onProgress?.();
        } catch (error) {
          if (!isStoreError(error)) throw error;
          if (error.kind !== 'not-found') failures.set(deletion.key, error);
        }
      }
    };
    await Promise.all(Array.from({ length: Math.min(deletions.length, PARALLEL_DELETES) }, work));
    for (const error of failures.values()) if (error.kind === 'aborted') throw error;
    return failures;
  }

  private async alone({ key, version }: Deletion, call?: Call): Promise<void> {
    const { session, preconditions } = this.options;
    this.options.validate(key);
    await preconditions.apply([{ condition: 'delete', key, expect: version }], call, (headers) =>
      session.request(`to delete "${key}"`, { method: 'DELETE', key }, { call, headers }),
    );
  }
}
