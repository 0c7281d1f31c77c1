// Moves one file between the tiers: copy, verify, wait, and delete only the version that was copied. After a crash at
// any step the file is on one member or on both, so a move needs no journal.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  inheritedFrom,
  type Call,
  type DescribedObject,
  type Driver,
  type ObjectDetails,
  type WriteOptions,
} from '../../store/driver.js';
import { isStoreError, sourceChanged, StoreError, unlessAborted } from '../../store/errors.js';
import { keepingTime } from '../../store/formats/details.js';
import { mayHaveApplied, withGrace } from '../../store/outcome.js';
import { landingTime } from '../../store/wrappers/retry.js';
import { ignore } from '../../support/promises.js';
import { Semaphore } from '../../support/semaphore.js';
import { proveCopy, requireProof, type CopyClaim } from '../../transfer/proof.js';
import { Copier, isIntact, type Copy } from '../../transfer/relay.js';
import { isCopyOf, isUnchanged, locate, type Layout, type Replica } from '../members/layout.js';
import { headIfAny, type Member } from '../members/member.js';
import { keepIfRival } from '../members/rivals.js';
import { DirectoryAttrHints } from './attr-hints.js';
import { keptUntil } from './keep-hot.js';
import type { MoveIntents, Wait } from './move-intents.js';

const PARALLEL_MOVES = 8;
const TRIES = 3;

export type Tier = 'hot' | 'cold';

export interface MoveOrder {
  to: Tier;
  /** Keeps the file on the hot store until this time. A move without it clears any earlier value. */
  keepUntil?: number;
  /** Asked of the file as it is just before the move. */
  onlyIf?: (object: DescribedObject) => boolean;
}

/** `left`: there was nothing to do. `overtaken`: someone wrote, deleted or moved the file meanwhile, and that stands. */
export type MoveOutcome = 'moved' | 'kept' | 'left' | 'overtaken';

/** A move between its copy and the deletion of its source, while the file is on both members. */
interface PendingMove {
  source: Replica;
  target: Member;
  details: ObjectDetails;
  /** The version that the copy replaced. */
  replaced: string | null;
  /** If true, a missing source means that a user deleted the file, so the copy must be deleted too. */
  isSpare: boolean;
}

async function deleteVersion({ driver }: Member, { key, version }: DescribedObject, call?: Call): Promise<void> {
  const failure = (await driver.delete([{ key, version, preserved: true }], call)).get(key);
  if (failure) throw failure;
}

export class Mover {
  private readonly turns = new Semaphore(PARALLEL_MOVES);
  private readonly copier = new Copier();
  private readonly hints: DirectoryAttrHints;

  constructor(
    private readonly layout: Layout,
    private readonly tiers: Record<Tier, Member>,
    union: Driver,
    private readonly intents: MoveIntents,
    private readonly timing: { wait: Wait; timeout: number },
  ) {
    this.hints = new DirectoryAttrHints(union);
  }

  /**
   * Safe to call concurrently. Copies and deletions are limited to `PARALLEL_MOVES`, and the wait between them is not.
   */
  async move(key: string, order: MoveOrder, outer: Call = {}): Promise<MoveOutcome> {
    const call = { ...outer, authoritative: true };
    try {
      const pending = await this.turns.run(() => this.begin(key, order, call));
      if (typeof pending === 'string') return pending;
      await unlessAborted(() => this.timing.wait(this.layout.overlap), call.signal);
      // Without conditions another mover's late copy can replace ours, and it would withdraw that if the source were gone.
      const { put, completeUpload } = pending.target.driver.capabilities.conditions;
      if (!put || !completeUpload) await this.intents.awaitMoves([key], call);
      return await this.turns.run(() => this.finish(pending, call));
    } catch (error) {
      if (isStoreError(error, 'precondition', 'source-changed', 'not-found')) return 'overtaken';
      throw error;
    }
  }

  private async begin(
    key: string,
    { to, keepUntil, onlyIf }: MoveOrder,
    call: Call,
  ): Promise<PendingMove | MoveOutcome> {
    const { provenance } = this.layout;
    const target = this.tiers[to];
    const [source, hidden] = await locate(this.layout, key, 'all', call);
    if (!source) return 'overtaken';
    if (onlyIf?.(source.object) === false || (source.member === target && keepUntil === undefined)) return 'left';

    const file = provenance.present(source.object);
    const details = provenance.stamp(keptUntil(keepingTime(file), keepUntil ?? 0), file, key);
    target.driver.validate(key, details);
    if (source.member === target) {
      const options: WriteOptions = {
        details,
        expect: file.version,
        ...inheritedFrom(file, { newBytes: false }),
        preserved: true,
      };
      await this.hints.markFor(key, target, call);
      await this.copier.within(target.driver, file, key, options, call);
      return 'kept';
    }

    // Replace an existing copy even if it is good: the new nonce stops the mover that made it from deleting it.
    const replaced = hidden?.object.version ?? null;
    const preserved = hidden && isCopyOf(this.layout, hidden.object, source.object);
    if (hidden) await this.layout.distinctness.require([source, hidden], call);
    if (hidden) await keepIfRival(this.layout, hidden, source, call);
    // If ours replaced the copy of another mover, which then deletes the source, ours is the only one left.
    const pending = { source, target, details, replaced, isSpare: !hidden };
    const copy = await this.copyToTarget(pending, { details, expect: replaced, preserved }, call);
    if (!copy) return 'overtaken';
    if (!(await this.verify(pending, copy, call))) {
      await this.withdraw(pending, call);
      throw new StoreError('unavailable', `its copy on ${target.name} has other bytes than were sent`);
    }
    await this.hints.markFor(key, target, call);
    return pending;
  }

  /** Makes the copy. Undefined if the source has changed meanwhile. However this ends, it leaves no copy of a deleted file. */
  private async copyToTarget(pending: PendingMove, options: WriteOptions, call: Call): Promise<Copy | undefined> {
    const { source, target, details } = pending;
    const { key } = source.object;
    const nonce = this.layout.provenance.nonceOf(details) ?? '';
    const reached = { intent: false, commit: false };
    const postIntent = async () => {
      reached.intent = true;
      await this.intents.post(key, nonce, call);
      const now = await headIfAny(source.member.driver, key, call);
      if (!isUnchanged(source.object, now)) throw sourceChanged(source.object);
      reached.commit = true;
    };
    const conclude = (error?: unknown) =>
      withGrace(call, async (own) => {
        const isCut = error !== undefined && call.signal?.aborted;
        if (reached.commit && isCut) await this.timing.wait(landingTime(this.timing.timeout));
        const mayExist = reached.commit && (error === undefined || mayHaveApplied(error));
        const holds = mayExist && (await this.stillHolds(pending, own));
        await this.intents.remove(key, nonce, own);
        return holds;
      });
    const copy = await this.copier
      .relay(source.member.driver, source.object, target.driver, key, options, call, postIntent)
      .catch(async (error: unknown) => {
        if (reached.intent) await conclude(error).catch(ignore);
        throw error;
      });
    return (await conclude()) ? copy : undefined;
  }

  private finish(pending: PendingMove, call: Call): Promise<MoveOutcome> {
    const { source } = pending;
    return this.withinOverlap(call, async (bounded) => {
      const copy = await this.ownCopy(pending, bounded);
      if (!copy || !(await this.stillHolds(pending, bounded))) return 'overtaken';
      await requireProof(this.claimFor(pending, copy), bounded);
      // From here on a missing source may be our own deletion, even if that call fails, so the copy must stay.
      pending.isSpare = false;
      try {
        await deleteVersion(source.member, source.object, bounded);
      } catch (error) {
        if (isStoreError(error, 'precondition')) await this.stillHolds(pending, call);
        throw error;
      }
      return 'moved';
    });
  }

  private async verify(pending: PendingMove, copy: Copy, call: Call): Promise<boolean> {
    const { target, source } = pending;
    const object = await this.ownCopy(pending, call);
    if (!object) throw new StoreError('precondition', 'the copy was replaced');
    if (object.size !== source.object.size) return false;
    return isIntact(target.driver, { ...copy, object }, call);
  }

  /** Whether the source is still what was copied. If it is not, the copy is withdrawn. */
  private async stillHolds(pending: PendingMove, call: Call): Promise<boolean> {
    const { member, object } = pending.source;
    const now = await headIfAny(member.driver, object.key, call);
    if (isUnchanged(object, now)) return true;
    if (now || pending.isSpare) await this.withdraw(pending, call);
    return false;
  }

  private async ownCopy({ target, source, details }: PendingMove, call: Call): Promise<DescribedObject | undefined> {
    const { provenance } = this.layout;
    const found = await headIfAny(target.driver, source.object.key, call);
    return found && provenance.nonceOf(found.details) === provenance.nonceOf(details) ? found : undefined;
  }

  private claimFor({ source, details, replaced }: PendingMove, copy: DescribedObject): CopyClaim {
    const mark = this.layout.provenance.markOf(details);
    return { store: source.member.driver, source: source.object, copy, origin: 'mark', mark, replaced };
  }

  private withdraw(pending: PendingMove, call: Call): Promise<void> {
    return this.withinOverlap(call, async (bounded) => {
      const own = await this.ownCopy(pending, bounded);
      if (!own) return;
      const proof = await proveCopy({ ...this.claimFor(pending, own), size: own.size }, bounded);
      if (proof.kind === 'unknown') throw proof.error;
      if (proof.kind !== 'same-object') await deleteVersion(pending.target, own, bounded);
    });
  }

  /**
   * Runs a HEAD and the deletion that depends on it within the overlap. An S3 ETag identifies only the bytes, so a late
   * deletion could remove a copy that another mover has made since. That mover deletes its source only after the
   * overlap.
   */
  private async withinOverlap<T>(call: Call, work: (call: Call) => Promise<T>, tries = TRIES): Promise<T> {
    const deadline = AbortSignal.timeout(this.layout.overlap);
    try {
      return await work({ ...call, signal: call.signal ? AbortSignal.any([call.signal, deadline]) : deadline });
    } catch (error) {
      if (!deadline.aborted || !isStoreError(error, 'aborted') || call.signal?.aborted) throw error;
      // A deletion that was cut off may yet land. Until then a look at the source could not justify withdrawing its copy.
      await unlessAborted(() => sleep(landingTime(Infinity)), call.signal);
      if (tries > 1) return this.withinOverlap(call, work, tries - 1);
      throw new StoreError('unavailable', 'the stores answer too slowly to delete a copy safely, so both are kept');
    }
  }
}
