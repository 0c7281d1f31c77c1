// Finds out whether a compatible store enforces conditions, which many accept and ignore. Until it has been seen to
// refuse, the conditions wrapper checks before each write. A trial uses no key of its own: it is a real write, sent
// with a condition that is false, so that a store which ignores it only does what the caller asked for.
import { isStoreError } from '../../store/errors.js';
import { KiB } from '../../support/units.js';
import type { Reply } from '../network/client.js';
import type { Context, Headers } from './context.js';
import { isRejection, Refusal } from './failures.js';
import { versionIdOf, versionOf } from './objects.js';
import type { Preconditions } from './preconditions.js';

export interface TriedWrite {
  /** Makes the write, with its true conditions. */
  truly: () => Promise<Reply>;
  /** Makes it with these in their place. A mismatched put has the checksum of other bytes. */
  send: (conditions: Headers, mismatched?: boolean) => Promise<Reply>;
}

type Tried = 'put' | 'copySource';

/** The first few writes are cheaper to check than a trial is to run. */
const WRITES_BEFORE_TRIAL = 3;
/** A trial sends the body up to five times. */
const MAX_TRIAL_SIZE = 128 * KiB;
const NO_SUCH_ETAG = 'f'.repeat(32);
const ABSENT = { 'if-none-match': '*' };

const isVersioned = (reply: Reply) => versionIdOf(reply) !== undefined;

/** The reply if the write was made, or why it was not. Throws if the store gave no verdict. */
async function verdictOn(write: Promise<Reply>): Promise<Reply | 'enforced' | 'unclear'> {
  try {
    return await write;
  } catch (error) {
    if (isStoreError(error, 'precondition', 'not-found')) return 'enforced';
    if (isRejection(error) || (error instanceof Refusal && error.mismatch)) return 'unclear';
    throw error;
  }
}

export class ConditionTrials {
  /** How many more writes go by before each trial. */
  private readonly due: Record<Tried, number> = { put: WRITES_BEFORE_TRIAL, copySource: WRITES_BEFORE_TRIAL };
  private triedUnversioned = false;

  constructor(
    private readonly context: Context,
    private readonly preconditions: Preconditions,
  ) {}

  /** Makes a put that expects no object. */
  async create(size: number, write: TriedWrite): Promise<Reply> {
    const { capabilities } = this.context;
    if (size <= MAX_TRIAL_SIZE && this.isDue('put')) return this.run('put', () => this.tryPut(write));
    const reply = await write.truly();
    // Ceph stops enforcing them when versioning is turned on.
    if (this.triedUnversioned && isVersioned(reply)) {
      capabilities.conditions.put = capabilities.enforcesCreate = this.triedUnversioned = false;
      this.due.put = 0;
    }
    return reply;
  }

  /** Makes a copy. `target` has the headers of its target's condition. */
  copy(write: TriedWrite, target: Headers): Promise<Reply> {
    if (!this.isDue('copySource')) return write.truly();
    return this.run('copySource', async () => {
      const verdict = await verdictOn(write.send({ ...target, 'x-amz-copy-source-if-match': NO_SUCH_ETAG }));
      if (typeof verdict === 'object') return verdict;
      const reply = await write.truly();
      this.context.capabilities.conditions.copySource =
        verdict === 'enforced' && this.preconditions.isSent('copySource');
      return reply;
    });
  }

  private isDue(condition: Tried): boolean {
    const isOpen = !this.context.preset.enforces.includes(condition) && this.preconditions.isSent(condition);
    return isOpen && this.due[condition]-- === 0;
  }

  private async run(condition: Tried, trial: () => Promise<Reply>): Promise<Reply> {
    try {
      return await trial();
    } catch (error) {
      this.due[condition] = WRITES_BEFORE_TRIAL;
      throw error;
    }
  }

  /** `If-Match` is tried on the missing key, where MinIO long ignored it, and `If-None-Match` on the new object. */
  private async tryPut(write: TriedWrite): Promise<Reply> {
    const { capabilities } = this.context;
    const onMissing = await verdictOn(write.send({ ...ABSENT, 'if-match': NO_SUCH_ETAG }));
    const created = typeof onMissing === 'object' ? onMissing : await write.truly();
    const onExisting = await this.repeat(write, created, onMissing === 'enforced').catch(() => {
      this.due.put = WRITES_BEFORE_TRIAL;
      return 'unclear' as const;
    });
    capabilities.enforcesCreate = onExisting === 'enforced' && this.preconditions.isSent('put');
    capabilities.conditions.put = capabilities.enforcesCreate && onMissing === 'enforced';
    this.triedUnversioned = !isVersioned(created);
    return typeof onExisting === 'object' ? onExisting : created;
  }

  /** Sends the put that has just made an object again, in a way that cannot change what the bucket holds. */
  private async repeat(write: TriedWrite, created: Reply, enforcesMatch: boolean): ReturnType<typeof verdictOn> {
    const { capabilities } = this.context;
    if (capabilities.verifiesUploads) {
      const verdict = await verdictOn(write.send(ABSENT, true));
      if (typeof verdict === 'object') capabilities.verifiesUploads = false;
      if (verdict !== 'unclear') return verdict;
    }
    // Ceph verifies the checksum first, so it needs a true one. `If-Match` lets the put replace only itself, which
    // leaves no trace unless versions are kept. Either spelling of the ETag may be the one that the store matches.
    if (!enforcesMatch || isVersioned(created)) return 'unclear';
    const version = versionOf(created.headers.get('etag'));
    for (const etag of [version, `"${version}"`]) {
      const verdict = await verdictOn(write.send({ ...ABSENT, 'if-match': etag }));
      if (verdict !== 'enforced') return verdict;
    }
    return 'enforced';
  }
}
