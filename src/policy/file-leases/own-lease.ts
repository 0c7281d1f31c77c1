// The lease object that this process keeps for one file. Every write to it is conditional, and so is the one by which
// another process revokes it. So a write that succeeds proves that the lease was never revoked, however late it comes.
import { ifFound, isStoreError } from '../../store/errors.js';
import { LeaseLost, type LockMode } from '../../store/file-leases.js';
import { newToken } from '../../store/formats/write-token.js';
import { Locks } from '../../support/locks.js';
import type { LeaseObjects, Signature } from '../lease-objects.js';

/** What a process tells the others. docs/formats.md gives the rules. */
export interface Stance {
  mode: LockMode;
  /** It holds the lease, or will if its next listing shows no obstacle. */
  claimed: boolean;
  /** Its place in the queue, if it has had to wait. */
  ticket?: number;
}

export class OwnLease {
  stance: Stance | undefined;
  isLost = false;
  /** `null` before the first write. Undefined for an object that an earlier process wrote. */
  private version: string | null | undefined;
  /** By `performance.now()`. The term counts from when the last write was sent, so it ends no later than the store's. */
  private validUntil = 0;
  private validity = new AbortController();
  private expiry: NodeJS.Timeout | undefined;
  private isClosed = false;

  private readonly turns = new Locks<this>();
  private readonly stopRenewing: () => Promise<unknown>;

  /** With a stance, it continues the object of an earlier process. */
  constructor(
    private readonly objects: LeaseObjects,
    readonly key: string,
    private readonly file: string,
    private readonly signature: Signature,
    stance?: Stance,
  ) {
    this.stance = stance;
    this.version = stance ? undefined : null;

    this.stopRenewing = objects.keepRenewed(file, this.signature, () => this.turns.run([this], () => this.write()));
  }

  /** If this fails, the next renewal carries the stance. */
  announce(stance: Stance): Promise<void> {
    this.stance = stance;
    return this.turns.run([this], () => this.write());
  }

  /** See `FileLease.confirm`. */
  async confirm(): Promise<AbortSignal> {
    const hasExpired = () => this.isLost || performance.now() >= this.validUntil;
    while (hasExpired()) await this.turns.run([this], () => (hasExpired() ? this.write() : undefined));
    return this.validity.signal;
  }

  /** Leaves the object to expire. */
  close(): void {
    this.isClosed = true;
    this.validUntil = 0;
    clearTimeout(this.expiry);
    this.validity.abort();
    void this.stopRenewing();
  }

  /** In turn, since MinIO would let a renewal that is in flight bring the object back. */
  async remove(): Promise<void> {
    this.close();
    await this.turns.run([this], () => this.objects.remove(this.key));
  }

  /** For a listing that lacks the object. */
  lose(): LeaseLost {
    this.isLost = true;
    this.close();
    return new LeaseLost(this.file);
  }

  private async write(): Promise<void> {
    if (this.isClosed) throw new LeaseLost(this.file);
    if (this.version === undefined) this.version = await this.storedVersion();
    for (;;) {
      const sentAt = performance.now();
      // Where a version is a digest, only the nonce makes a renewal change it.
      const record = { file: this.file, ...this.stance, ...this.signature, nonce: newToken() };
      try {
        this.version = (await this.objects.write(this.key, record, this.version)).version;
        this.extend(sentAt + this.signature.seconds * 1000);
        return;
      } catch (error) {
        if (!isStoreError(error, 'precondition', 'not-found')) throw error;
        // Nobody else writes a record here, so one with another version is a write of ours whose reply was lost.
        const found = await this.storedVersion();
        if (found === this.version) throw error;
        this.version = found;
      }
    }
  }

  private async storedVersion(): Promise<string> {
    const found = await ifFound(this.objects.store.head(this.key, { authoritative: true }));
    if (!found || found.size === 0) throw this.lose();
    return found.version;
  }

  private extend(validUntil: number): void {
    if (this.isClosed) return;
    this.validUntil = validUntil;
    if (this.validity.signal.aborted) this.validity = new AbortController();
    clearTimeout(this.expiry);
    this.expiry = setTimeout(() => {
      this.validUntil = 0;
      this.validity.abort();
    }, validUntil - performance.now()).unref();
  }
}
