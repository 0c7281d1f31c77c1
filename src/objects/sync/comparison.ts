// Decides whether a destination's file still matches its source. A listing has no mtime that we wrote, only the time of
// the upload, so times can show that a source has not changed since it was copied, and bytes decide the rest.
import type { FileInfo } from '../../drivers/local/plain-driver.js';
import type { Call, ObjectInfo } from '../../store/driver.js';
import { ifFound } from '../../store/errors.js';
import { S_IFLNK } from '../../store/formats/mode.js';
import { ignore } from '../../support/promises.js';
import { Semaphore } from '../../support/semaphore.js';
import { attributesOf } from '../copy/attributes.js';
import { described } from '../copy/object.js';
import { diskOf, type Location } from '../location.js';
import { agreeInFull, agreeLocally, checksumsAgree, type Stored } from './bytes.js';

export interface ComparisonSettings {
  /** Compares bytes, whatever the times say. */
  checksum?: boolean;
  archive?: boolean;
  dryRun?: boolean;
}

/** Each holds a read buffer. */
const PARALLEL_READS = 32;

/** In milliseconds. */
const CLOCK_TICK = 10;

const changedAt = ({ changed, modified }: FileInfo) => changed ?? modified;

/** Most stores give whole seconds, which stand for any moment of that second. A disk's clock lags by a tick. */
function isOlder(source: FileInfo, destination: FileInfo): boolean {
  const time = changedAt(source);
  return time + (time % 1000 === 0 ? 999 : CLOCK_TICK) < changedAt(destination);
}

/** A copy to a disk gets its source's time, but for rounding. */
const haveSameTime = (a: ObjectInfo, b: ObjectInfo) => Math.abs(a.modified - b.modified) <= 1;

export class Comparison {
  private readonly reads = new Semaphore(PARALLEL_READS);
  private readonly isOnDisk: [boolean, boolean];

  constructor(
    private readonly from: Location,
    private readonly to: Location,
    private readonly settings: ComparisonSettings,
    private readonly call: Call,
  ) {
    this.isOnDisk = [diskOf(from) !== undefined, diskOf(to) !== undefined];
  }

  /** Whether the listings alone show that the file is unchanged. If not, `matches` has to be asked. */
  isUnchanged(source: FileInfo, destination: FileInfo): boolean {
    const { checksum, archive } = this.settings;
    if (source.size !== destination.size) return false;
    const agreed = checksumsAgree(source, destination);
    if (agreed === false) return false;
    if (agreed && !archive) return true;
    if (checksum) return false;
    if (this.to.files) return isOlder(source, destination) && haveSameTime(source, destination) && !archive;
    // A file with the object's own time was downloaded from it.
    return isOlder(source, destination) || (!archive && !!this.from.files && source.modified === destination.modified);
  }

  async matches(source: FileInfo, destination: FileInfo): Promise<boolean> {
    const { to, settings } = this;
    if (source.size !== destination.size) return false;
    if (settings.archive) {
      if (!(await this.haveSameAttributes(source, destination))) return false;
      if (to.files && !settings.checksum && isOlder(source, destination)) return true;
    }
    if (!(await this.reads.run(() => this.haveSameBytes(source, destination)))) return false;
    // So that the next run need not read it again.
    if (!settings.archive && !settings.dryRun)
      await to.files?.setModified(destination.key, source.modified).catch(ignore);
    return true;
  }

  private async haveSameBytes(source: ObjectInfo, destination: ObjectInfo): Promise<boolean> {
    const { from, to, call } = this;
    const one: Stored = { driver: from.store.driver, object: source, isOnDisk: this.isOnDisk[0] };
    const other: Stored = { driver: to.store.driver, object: destination, isOnDisk: this.isOnDisk[1] };
    const agreed = await agreeLocally(one, other, call);
    if (agreed) return true;
    if (agreed === false && (await this.haveTrueChecksums(one, other))) return false;
    if (this.settings.checksum) return agreeInFull(one, other, call);
    return !to.files && isOlder(source, destination);
  }

  /** Under a KMS key, an ETag is no digest, which only a HEAD shows. It is worth one only if it might spare a copy. */
  private async haveTrueChecksums(source: Stored, destination: Stored): Promise<boolean> {
    if (!this.settings.checksum && (this.to.files || !isOlder(source.object, destination.object))) return true;
    const doubted = [source, destination].filter(({ object }) => object.contentId !== undefined && !object.checksum);
    const heads = await Promise.all(doubted.map(({ driver, object }) => ifFound(driver.head(object.key, this.call))));
    return heads.every((head) => !head || head.contentId !== undefined);
  }

  private async haveSameAttributes(source: ObjectInfo, destination: ObjectInfo): Promise<boolean> {
    const read = async (at: Location, object: ObjectInfo) =>
      attributesOf({ ...at, key: object.key }, (await described(at.store.driver, object, this.call)).details);
    const [wanted, found] = await Promise.all([read(this.from, source), read(this.to, destination)]);
    const names = wanted.type === S_IFLNK ? (['type', 'mtime'] as const) : (['type', 'mtime', 'permissions'] as const);
    if (wanted.mtime === undefined && this.to.files && !haveSameTime(source, destination)) return false;
    return names.every((name) => wanted[name] === undefined || wanted[name] === found[name]);
  }
}
