// After a write to one member, detects conflicts and deletes older copies on the others. A conditional write covers
// only one member, so two writers can both succeed. Each checks afterwards: at least one sees the other, and fails.
import { isDeepStrictEqual } from 'node:util';
import type { Call, CopyOptions, DescribedObject, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { comparable } from '../../store/formats/details.js';
import { allFinished } from '../../support/promises.js';
import { mayBeSameObject, requireProof } from '../../transfer/proof.js';
import { byRank, isCopyOf, replicaOn, isUnchanged, type Replica, type Layout } from './layout.js';
import type { Member } from './member.js';
import { keepIfRival } from './rivals.js';

export interface Write {
  key: string;
  options: CopyOptions;
  /** The copies that were found before it, the winner first. */
  before: Replica[];
  /** The members that were sent the write and may have applied it. */
  unanswered: Set<Member>;
}

function limited(call: Call | undefined, time: number): Call {
  const deadline = AbortSignal.timeout(time);
  return { ...call, signal: call?.signal ? AbortSignal.any([call.signal, deadline]) : deadline };
}

export class WriteResolver {
  constructor(private readonly layout: Layout) {}

  /** Returns once the object is the copy that counts. Throws `precondition` if another writer's came meanwhile. */
  async confirm(write: Write, home: Member, object: ObjectInfo, call?: Call): Promise<void> {
    const { layout } = this;
    const { key, options, before } = write;
    const isOutranked = layout.winner === 'first' && home !== layout.members[0];
    const wasHome = before[0]?.member === home && !isOutranked;
    if (before.every(({ member }) => member === home) && (wasHome || options.expect === undefined)) return;

    const lookedAt = performance.now();
    const others = await this.copiesBeside(home, write, call);
    if (others.length === 0) return;
    const [found] = await replicaOn(home, key, { ...call, authoritative: true });
    if (found) await layout.distinctness.require([found, ...others], call);
    const isOurs = found?.object.version === object.version && this.fits(found.object, options.details);
    const own = isOurs ? found : undefined;

    const older = others.filter((other) => this.isOlder(other, write, own));
    const rivals = others.filter((other) => !older.includes(other) && !this.isMoved(other.object, object, write));
    if (rivals.length > 0 && options.expect !== undefined) {
      // Undo our write, unless it replaced an object on this member: then it may be the only copy left.
      if (own && !before.some(({ member }) => member === home)) await this.delete(own, true, call);
      throw new StoreError('precondition', `"${key}" was created by another writer at the same time`);
    }
    if (own) for (const old of older) await this.deleteOlder(old, own, write, lookedAt, call);
  }

  /** For a write that failed its condition after an unanswered attempt: that attempt may be what is there now. */
  async confirmIfLanded(write: Write, home: Member, call?: Call): Promise<void> {
    const { details } = write.options;
    if (!details || Object.keys(details.metadata).length === 0) return;
    const [found] = await replicaOn(home, write.key, { ...call, authoritative: true });
    // A move's copy has our metadata too, but is not ours to withdraw.
    if (!found || this.layout.provenance.originOf(found.object)?.version !== undefined) return;
    if (this.fits(found.object, details)) await this.confirm(write, home, found.object, call);
  }

  private async copiesBeside(home: Member, { key, unanswered }: Write, call?: Call): Promise<Replica[]> {
    const { members, memberTimeout } = this.layout;
    const lookAt = (member: Member) =>
      unanswered.has(member)
        ? replicaOn(member, key, limited(call, memberTimeout)).catch(() => [])
        : replicaOn(member, key, call);
    return (await allFinished(members.filter((member) => member !== home).map(lookAt))).flat();
  }

  private fits(object: DescribedObject, details: ObjectDetails | undefined): boolean {
    const entriesOf = (some: ObjectDetails) => comparable(this.layout.provenance.hide(some).metadata);
    return !details || isDeepStrictEqual(entriesOf(object.details), entriesOf(details));
  }

  /** Whether the copy predates the write, or is this same write on a member that applied it without replying. */
  private isOlder({ member, object }: Replica, { before, unanswered }: Write, own: Replica | undefined): boolean {
    if (before.some((old) => old.member === member && isUnchanged(old.object, object))) return true;
    if (!own || !unanswered.has(member) || object.size !== own.object.size) return false;
    const hasMetadata = Object.keys(object.details.metadata).length > 0;
    return this.fits(object, own.object.details) && (hasMetadata || isCopyOf(this.layout, object, own.object));
  }

  /** Whether a move between tiers made it of what we wrote, and not of what that replaced. */
  private isMoved(other: DescribedObject, written: ObjectInfo, { before }: Write): boolean {
    const version = this.layout.provenance.originOf(other)?.version;
    return version === written.version && !before.some(({ object }) => object.version === version);
  }

  private async deleteOlder(
    old: Replica,
    own: Replica,
    { key, options, before }: Write,
    lookedAt: number,
    call?: Call,
  ) {
    const { layout } = this;
    const [winner] = before;
    const preserved =
      isCopyOf(layout, old.object, own.object) ||
      (options.preserved === true && winner !== undefined && isCopyOf(layout, old.object, winner.object));
    try {
      // The two have been shown to be different objects.
      const claim = { store: old.member.driver, source: old.object, copy: own.object, replaced: null };
      await requireProof({ ...claim, size: own.object.size, origin: 'reply' }, call);
      const wasHidden = before.slice(1).some(({ member }) => member === old.member);
      const isKept = winner && wasHidden && !preserved && (await keepIfRival(layout, old, winner, call));
      // A move of the new object would give the same version, and relies on its copy once the overlap has passed.
      const timeLeft = Math.floor(lookedAt + layout.overlap - performance.now());
      const isUrgent = timeLeft < Infinity && mayBeSameObject(old.object, own.object.version);
      if (isUrgent && timeLeft <= 0) throw new StoreError('timeout', 'the members answer too slowly');
      await this.delete(old, preserved || isKept === true, isUrgent ? limited(call, timeLeft) : call);
    } catch (error) {
      const order = layout.members.indexOf(own.member) - layout.members.indexOf(old.member);
      const isHidden = (byRank(layout, own.object, old.object) || order) < 0;
      if (!isStoreError(error) || !isHidden) throw error;
      layout.log.warn(`${key}: an older copy is left on ${old.member.name}, hidden: ${error.message}`);
    }
  }

  private async delete({ member, object: { key, version } }: Replica, preserved: boolean, call?: Call): Promise<void> {
    const failure = (await member.driver.delete([{ key, version, preserved }], call)).get(key);
    if (failure) throw failure;
  }
}
