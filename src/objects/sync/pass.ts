// One merge of a sync's two listings, with its copies and then its deletions.
import { isDraft } from '../../drivers/local/plain-files.js';
import type { Call, Deletion, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../../store/errors.js';
import { directoryOf, isDirectoryKey, parentOf } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import { ignore } from '../../support/promises.js';
import { BACKLOG, Copier, requireInside, type CopySettings } from '../copy/copier.js';
import { findRootAliases } from '../copy/overlap.js';
import { Filter, type FilterSettings } from '../filter.js';
import { aliasesIn, type Location, type RootAlias } from '../location.js';
import { fileInTheWay } from '../make-directory.js';
import { inParallel, readAhead } from '../parallel.js';
import { LINK_ADVICE, reportPassedOver, type Report } from '../report.js';
import { asDirectory, notFound, selectDirectory } from '../selection.js';
import type { Transfers } from '../transfers.js';
import { Comparison, type ComparisonSettings } from './comparison.js';
import { Extras } from './extras.js';
import { ListingFailed, pairsOf, type Pair } from './merge.js';

export interface SyncSettings extends Omit<CopySettings, 'expect'>, ComparisonSettings, FilterSettings {
  /** Removes what the source lacks, unless anything failed. What the filter leaves out is never removed. */
  delete?: boolean;
}

type Job = Pair & { source: ObjectInfo };

export function refuseOverlap(from: Location, to: Location, rootAliases: RootAlias[] = []): void {
  const reversed = rootAliases.map((alias) => ({ inSource: alias.inDestination, inDestination: alias.inSource }));
  const holds = (outer: Location, inner: Location, aliases: RootAlias[]) =>
    aliasesIn(outer.store, inner.store, inner.key, aliases).some((key) => key.startsWith(outer.key));
  if (holds(from, to, rootAliases) || holds(to, from, reversed)) {
    throw new StoreError(
      'invalid',
      `${from.show(from.key)} and ${to.show(to.key)} overlap. Keep each outside the other`,
    );
  }
}

export class Pass {
  unchanged = 0;
  /** Copies that failed only because a file and a directory cannot share a name, which the deletions will cure. */
  blocked = 0;
  spared = 0;
  failures = 0;
  private isOverlapChecked: Promise<void> | undefined;
  private readonly filter: Filter;
  private readonly copier: Copier;
  private readonly comparison: Comparison;
  private readonly extras: Extras;
  private readonly drafts: Deletion[] = [];
  private readonly report: Report;

  constructor(
    transfers: Transfers,
    private readonly from: Location,
    private readonly to: Location,
    private readonly settings: SyncSettings,
    report: Report,
    private readonly call: Call,
  ) {
    this.report = {
      expect: (size) => report.expect(size),
      withdraw: (size) => report.withdraw?.(size),
      listed: () => report.listed?.(),
      advance: (bytes) => report.advance(bytes),
      done: (outcome) => report.done(outcome),
      failed: (path, error) => {
        this.failures++;
        report.failed(path, error);
      },
    };
    this.filter = new Filter(settings);
    this.copier = new Copier(transfers, to, settings, this.report, call);
    this.comparison = new Comparison(from, to, settings, call);
    this.extras = new Extras(to);
  }

  async run(): Promise<void> {
    const { from, to, filter, settings, extras, report, call } = this;
    try {
      await inParallel(readAhead(this.jobs(), BACKLOG), settings.parallel, (job) => this.perform(job));
      await this.copier.finish();
      reportPassedOver(from, selectDirectory(from.key, true), filter, report, LINK_ADVICE);
      if (!settings.dryRun && this.drafts.length > 0) await to.store.driver.delete(this.drafts, call);
      if (this.failures > 0) this.spared = extras.count;
      if (this.failures > 0 || extras.count === 0) return;
      await this.checkOverlap();
      await extras.remove(settings, report, call);
    } finally {
      await extras.close();
    }
  }

  private async *jobs(): AsyncGenerator<Job> {
    const { from, to, filter, report, call } = this;
    let hasSource = false;
    try {
      for await (const pair of pairsOf(from, to, filter, call)) {
        hasSource ||= pair.source !== undefined;
        const job = this.jobFor(pair);
        if (job) yield job;
        if (this.settings.delete && pair.destination)
          await this.extras.note(pair.destination, this.isExtra(pair) && (await this.wasListed(pair)));
      }
    } catch (error) {
      if (!(error instanceof ListingFailed)) throw error;
      report.failed(error.path, error.cause);
      return;
    }
    report.listed?.();
    // A bucket's root exists even when it is empty. A prefix of it does not.
    if (!hasSource && (from.key !== '' || from.store.driver.capabilities.rootMarker)) {
      report.failed(from.show(from.key.slice(0, -1)), await this.whyNoSource());
    }
  }

  private jobFor(pair: Pair): Job | undefined {
    const { name, source, destination, isFilled } = pair;
    if (isDraft(name)) {
      if (destination && this.to.files) this.drafts.push({ key: destination.key, version: destination.version });
      return undefined;
    }
    if (!source || !this.filter.takes(name)) return undefined;
    if (isDirectoryKey(name) && source.size === 0) {
      const isImplied = isFilled && this.from.files && !this.settings.archive;
      return destination || isImplied || this.to.key + name === '' ? undefined : { ...pair, source };
    }
    if (destination && this.comparison.isUnchanged(source, destination)) {
      this.unchanged++;
      return undefined;
    }
    this.report.expect(source.size);
    return { ...pair, source };
  }

  private isExtra({ name, source, isFilled }: Pair): boolean {
    return !source && !isFilled && name !== '' && !(this.to.files && isDraft(name)) && this.filter.takes(name);
  }

  /** A listing silently omits the directories that may not be listed, so the source may have the name after all. */
  private async wasListed({ name }: Pair): Promise<boolean> {
    const { store, key } = this.from;
    return (await store.driver.guard?.allows('list', parentOf(key + name))) ?? true;
  }

  private async perform({ name, source, destination }: Job): Promise<void> {
    const { from, to, report } = this;
    const ends = { from: { ...from, key: source.key }, object: source, to: { ...to, key: to.key + name } };
    const path = from.show(source.key);
    const failed = (error: unknown) => report.failed(path, error);
    try {
      requireInside(name);
      if (destination && (await this.comparison.matches(source, destination))) {
        this.unchanged++;
        report.withdraw?.(source.size);
        return;
      }
    } catch (error) {
      failed(error);
      return;
    }
    await this.checkOverlap();
    try {
      await this.copier.copy(ends, {}, failed);
      if (!isDirectoryKey(name)) report.done({ action: 'copied', path, to: to.show(ends.to.key), size: source.size });
    } catch (error) {
      if (isStoreError(error, 'invalid') && (await this.isBlocked(ends.to.key).catch(ignore))) this.blocked++;
      else failed(error);
    }
  }

  /** Whether `delete` is about to remove a directory that has the file's name, or a file that has its directory's. */
  private async isBlocked(key: string): Promise<boolean> {
    const { from, to, call } = this;
    const { driver } = to.store;
    if (!this.settings.delete || !driver.capabilities.realDirectories) return false;
    const file = await fileInTheWay(to, directoryOf(key), call);
    const obstacle = file ?? (await ifFound(driver.head(asDirectory(key), call)))?.key;
    const name = obstacle?.slice(to.key.length);
    if (!name || !this.filter.takes(name)) return false;
    const source = from.store.driver;
    return !(await (file ? ifFound(source.head(from.key + name, call)) : hasEntries(source, from.key + name, call)));
  }

  /** Finding out that two addresses are one bucket takes a write, so it waits until there is something to change. */
  private async checkOverlap(): Promise<void> {
    const { from, to, call } = this;
    if (this.settings.dryRun) return;
    await (this.isOverlapChecked ??= findRootAliases(from, to, call).then((found) => refuseOverlap(from, to, found)));
  }

  private async whyNoSource(): Promise<StoreError> {
    const { store, key } = this.from;
    const isFile = key !== '' && (await ifFound(store.driver.head(key.slice(0, -1), this.call)));
    return isFile ? new StoreError('invalid', 'it is a file, and sync takes directories. Use cp') : notFound();
  }
}
