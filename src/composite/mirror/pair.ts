// One key on the primary and on the backup: how the two compare, and how the backup is made to follow.
import { isDeepStrictEqual } from 'node:util';
import type { Call, DescribedObject, Driver, ObjectDetails, ObjectInfo } from '../../store/driver.js';
import { comparable, keepingTime, withoutEntry } from '../../store/formats/details.js';
import { isDirectoryKey } from '../../store/keys.js';
import { sameBytes } from '../../store/versions.js';
import { requireProof } from '../../transfer/proof.js';
import { Copier } from '../../transfer/relay.js';
import { Distinctness } from '../members/distinctness.js';
import { headIfAny } from '../members/member.js';
import { type Provenance } from '../members/provenance.js';
import type { NamedDriver } from '../index.js';

/** Not `contentType` where the primary has none, since stores fill in their own, nor `expires`, which Azure lacks. */
const HEADERS = ['contentEncoding', 'contentLanguage', 'contentDisposition', 'cacheControl'] as const;

export interface Copies {
  original: DescribedObject | undefined;
  /** As the backup has it, with the entry that says what it was made from. */
  replica: DescribedObject | undefined;
}

export class Pair {
  readonly primary: Driver;
  readonly backup: Driver;
  private readonly copier = new Copier();
  private readonly distinctness: Distinctness;

  constructor(
    name: string,
    private readonly stores: Record<'primary' | 'backup', NamedDriver>,
    readonly provenance: Provenance,
  ) {
    this.primary = stores.primary.driver;
    this.backup = stores.backup.driver;
    this.distinctness = new Distinctness(name);
  }

  /**
   * HEADs the backup before the primary, so that a write conditional on that replica cannot undo a later replication.
   */
  async look(key: string, outer?: Call): Promise<Copies> {
    const call = { ...outer, authoritative: true };
    const replica = await headIfAny(this.backup, key, call);
    const original = await headIfAny(this.primary, key, call);
    if (replica && original) {
      const { primary, backup } = this.stores;
      await this.distinctness.require(
        [
          { member: backup, object: replica },
          { member: primary, object: original },
        ],
        call,
      );
    }
    return { replica, original };
  }

  /** Whether the replica is shown to have the original's bytes. If not, it still may. */
  hasBytesOf(replica: ObjectInfo, original: ObjectInfo): boolean {
    // The two stores' versions are not to be compared: each may count from one.
    return sameBytes({ ...this.provenance.present(replica), version: '' }, original);
  }

  hasDetailsOf(replica: DescribedObject, { details }: DescribedObject): boolean {
    const copied = this.provenance.hide(replica.details);
    const { headers, metadata } = 'mtime' in details.metadata ? copied : withoutEntry(copied, 'mtime');
    return (
      isDeepStrictEqual(comparable(metadata), comparable(this.provenance.hide(details).metadata)) &&
      HEADERS.every((name) => headers[name] === details.headers[name]) &&
      (details.headers.contentType ?? headers.contentType) === headers.contentType
    );
  }

  /** Whether the backup needs nothing. */
  isCurrent(original: DescribedObject, replica: DescribedObject | undefined): boolean {
    const { key, version } = original;
    if (!replica) return key === '' && !this.backup.capabilities.rootMarker;
    const isOfIt = isDirectoryKey(key) || this.provenance.originOf(replica)?.version === version;
    return isOfIt && this.hasBytesOf(replica, original) && this.hasDetailsOf(replica, original);
  }

  async replicate(original: DescribedObject, replica: DescribedObject | undefined, call?: Call): Promise<void> {
    const { key } = original;
    const hasBytes = replica !== undefined && this.hasBytesOf(replica, original);
    const { primary, backup, copier } = this;
    const options = { details: this.detailsFor(original), expect: replica?.version ?? null };
    const copy = hasBytes
      ? await copier.within(backup, replica, key, { ...options, preserved: true }, call)
      : (await copier.relay(primary, original, backup, key, options, call)).object;
    // The backup's old name of a renamed file is deleted after this proof. `look` has ruled out that the two are one
    // object.
    await requireProof({ store: primary, source: original, copy, origin: 'reply', replaced: null }, call);
  }

  /** The replica's details. A marker gets no mtime, which would be read as the directory's own. */
  private detailsFor(original: DescribedObject): ObjectDetails {
    const details = isDirectoryKey(original.key) ? original.details : keepingTime(original);
    return this.provenance.stamp(details, original, original.key);
  }
}
