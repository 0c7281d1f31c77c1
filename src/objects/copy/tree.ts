// `cp` and `mv` of files, directories and globs: copies each selected object, and for a move then deletes it.
import type { Call, Deletion, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../../store/errors.js';
import type { Lease } from '../../store/guard.js';
import { isDirectoryKey } from '../../store/keys.js';
import { mayHaveApplied } from '../../store/outcome.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { Filter } from '../filter.js';
import type { Location } from '../location.js';
import { inParallel, readAhead } from '../parallel.js';
import { deepestFirst, Remover } from '../removal.js';
import { LINK_ADVICE, reportPassedOver, type Outcome, type Report } from '../report.js';
import { addAncestors, objectsOf, pruned } from '../selection.js';
import type { Transfers } from '../transfers.js';
import { BACKLOG, Copier } from './copier.js';
import { withLinksFollowed } from './followed-links.js';
import { keyFor, routeOf, type Route, type TreeSettings } from './route.js';

export type { TreeSettings };

/** A route, with the state of its move. */
interface Source extends Route {
  remover: Remover;
  moving: Map<string, Outcome>;
  /** They are deleted after their entries. */
  directories: Deletion[];
  /** Directories that stay, because something in them does. Their markers hold attributes, and the mark for a mount. */
  occupied: Set<string>;
}

interface Job {
  source: Source;
  object: ObjectInfo;
}

export class TreeCopy {
  /** Destination keys used so far. Undefined with one source, where keys cannot collide. */
  private claimed: Set<string> | undefined;
  private readonly filter: Filter;
  private readonly copier: Copier;

  constructor(
    transfers: Transfers,
    private readonly to: Location,
    private readonly settings: TreeSettings,
    private readonly report: Report,
    private readonly call: Call,
  ) {
    this.filter = new Filter(settings);
    this.copier = new Copier(transfers, to, settings, report, call);
  }

  async run(locations: Location[]): Promise<void> {
    const { report, settings } = this;
    if (locations.length > 1) this.claimed = new Set();
    const planned = await mapConcurrently(locations, settings.parallel, (from) =>
      this.plan(from, locations.length > 1).catch((error: unknown) => {
        report.failed(from.show(from.key), error);
        return undefined;
      }),
    );
    const sources = planned.flatMap((source) => source ?? []);

    const leases: (Lease | undefined)[] = [];
    try {
      if (settings.move && !settings.dryRun) for (const source of sources) leases.push(await this.lock(source));
      await inParallel(readAhead(this.jobs(sources), BACKLOG), settings.parallel, (job) =>
        this.perform(job).catch((error: unknown) => this.failed(job.source, job.object.key, error)),
      );
      await this.copier.finish();
      await mapConcurrently(sources, settings.parallel, (source) => this.finish(source));
    } finally {
      for (const lease of leases) await lease?.release();
    }
    for (const { from, selection } of sources) reportPassedOver(from, selection, this.filter, report, LINK_ADVICE);
  }

  private async plan(location: Location, isOneOfMany: boolean): Promise<Source> {
    const { to, settings, call } = this;
    const from = settings.followSymlinks ? withLinksFollowed(location) : location;
    const route = await routeOf(from, to, settings, isOneOfMany, call);
    const moving = new Map<string, Outcome>();
    const onRemoved = (key: string, error?: StoreError) => {
      const outcome = moving.get(key);
      moving.delete(key);
      if (error) this.failed(source, key, notRemoved(error));
      else if (outcome) this.report.done(outcome);
    };
    const remover = new Remover(from.store.driver, onRemoved, call);
    const source: Source = { ...route, moving, remover, directories: [], occupied: new Set() };
    return source;
  }

  private failed(source: Source, key: string, error: unknown): void {
    addAncestors(source.occupied.add(key), key);
    this.report.failed(source.from.show(key), error);
  }

  private lock({ from, selection, destination }: Route): Promise<Lease | undefined> | undefined {
    if (selection.kind !== 'directory') return undefined;
    return from.store.driver.guard?.lock([selection.base, ...(from.store === this.to.store ? [destination] : [])]);
  }

  private async *jobs(sources: Source[]): AsyncGenerator<Job> {
    for (const source of sources) {
      try {
        yield* this.jobsOf(source);
      } catch (error) {
        this.report.failed(source.from.show(source.from.key), error);
      }
    }
    this.report.listed?.();
  }

  /** A local directory gets no marker if its entries imply it, unless the marker is to hold its attributes. */
  private async *jobsOf(source: Source): AsyncGenerator<Job> {
    const { filter, settings, call } = this;
    const { from, selection } = source;
    let bare: ObjectInfo | undefined;
    for await (const object of objectsOf(from.store.driver, pruned(selection, filter), settings.recursive, call)) {
      const { key, size } = object;
      if (!filter.takes(key.slice(selection.base.length))) {
        if (settings.move) addAncestors(source.occupied, key);
        continue;
      }
      if (bare && !key.startsWith(bare.key)) yield { source, object: bare };
      const isBare = from.files && isDirectoryKey(key) && !settings.archive && !this.moves(source, key);
      bare = isBare ? object : undefined;
      if (!isDirectoryKey(key)) this.report.expect(size);
      if (!bare) yield { source, object };
    }
    if (bare) yield { source, object: bare };
  }

  /** Moving only the contents of a directory leaves the directory itself. */
  private moves({ from, selection }: Route, key: string): boolean {
    return this.settings.move === true && !(key === selection.base && (from.name === '' || key === ''));
  }

  private claim(key: string): string {
    if (isDirectoryKey(key)) return key;
    if (this.claimed?.has(key)) throw new StoreError('invalid', `another source goes to ${this.to.show(key)}`);
    this.claimed?.add(key);
    return key;
  }

  private async perform({ source, object }: Job): Promise<void> {
    const { to, report, settings } = this;
    const { key, version, size } = object;
    const ends = {
      from: { ...source.from, key },
      object,
      to: { ...to, key: this.claim(keyFor(source, key, settings.move)) },
    };
    const paths = { path: source.from.show(key), to: to.show(ends.to.key), size };
    const move = this.moves(source, key);
    if (ends.to.key === '') return;
    try {
      await this.copier.copy(ends, { move }, (error) => this.failed(source, key, error));
    } catch (error) {
      if (settings.expect !== null || !isStoreError(error, 'precondition')) throw error;
      // The precondition may have failed on the source. It is a skip only if the destination exists.
      if (!(await ifFound(to.store.driver.head(ends.to.key, this.call)))) throw error;
      addAncestors(source.occupied, key);
      report.done({ action: 'skipped', ...paths });
      return;
    }

    const outcome: Outcome = { action: move ? 'moved' : 'copied', ...paths };
    if (!move || settings.dryRun) {
      if (!isDirectoryKey(key)) report.done(outcome);
    } else if (isDirectoryKey(key)) {
      source.directories.push({ key, version, preserved: true });
    } else {
      source.moving.set(key, outcome);
      await source.remover.add({ key, version, preserved: true });
    }
  }

  private async finish({ from, remover, directories, occupied }: Source): Promise<void> {
    await remover.finish();
    for (const key of from.passedOver?.keys() ?? []) addAncestors(occupied, key);
    for (const directory of directories.sort(deepestFirst))
      if (!occupied.has(directory.key)) await remover.add(directory);
    await remover.finish();
  }
}

function notRemoved(error: StoreError): StoreError {
  const state = mayHaveApplied(error) ? 'copied, and may or may not be removed' : 'copied, but not removed';
  return new StoreError(error.kind, `${state}: ${error.message}`);
}
