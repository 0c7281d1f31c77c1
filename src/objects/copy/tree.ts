// `cp` and `mv` of files, directories and globs: maps each source object to its destination key, and copies it.
import type { Call, ObjectInfo } from '../../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../../store/errors.js';
import type { Lease } from '../../store/guard.js';
import { hasPathTricks, isDirectoryKey, parentOf } from '../../store/keys.js';
import { hasEntries } from '../../store/listing.js';
import { mayHaveApplied } from '../../store/outcome.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { aliasesIn, type Location, type RootAlias } from '../location.js';
import { inParallel } from '../parallel.js';
import { deepestFirst, Remover } from '../removal.js';
import { reportPassedOver, type Outcome, type Report } from '../report.js';
import { asDirectory, objectsOf, select, type Selection } from '../selection.js';
import type { Transfers } from '../transfers.js';
import { Move, sameObject, type ProvenCopy } from './move.js';
import { copyObject, type WriteSettings } from './object.js';
import { findRootAliases } from './overlap.js';

export interface TreeSettings extends WriteSettings {
  /** Each source is deleted once its copy is proven. */
  move?: boolean;
  recursive: boolean;
  /** How many files are copied concurrently. */
  parallel: number;
}

/** One source, and where it goes. */
interface Route {
  from: Location;
  selection: Selection;
  /** The destination key for a single object, or the directory that the selection's relative names go under. */
  destination: string;
  rootAliases: RootAlias[];
  /** Deletes the sources of a move. */
  remover: Remover;
  moving: Map<string, Outcome>;
  /** The directories of a move, which are finished and deleted after their entries. */
  directories: (Pick<ObjectInfo, 'key' | 'version'> & Pick<ProvenCopy, 'finish'>)[];
  /** Source directories that must be kept, because something below them was not moved. */
  occupied: Set<string>;
}

interface Job {
  route: Route;
  object: ObjectInfo;
  /** A local directory that needs no marker, since its entries imply it. A move writes one for the attributes. */
  implied?: boolean;
}

export class TreeCopy {
  /** Destination keys used so far. Undefined with one source, where keys cannot collide. */
  private claimed: Set<string> | undefined;

  constructor(
    private readonly transfers: Transfers,
    private readonly to: Location,
    private readonly settings: TreeSettings,
    private readonly report: Report,
    private readonly call: Call,
  ) {}

  async run(sources: Location[]): Promise<void> {
    const { report, settings } = this;
    if (sources.length > 1) this.claimed = new Set();
    const planned = await mapConcurrently(sources, settings.parallel, (from) =>
      this.routeOf(from, sources.length > 1).catch((error: unknown) => {
        report.failed(from.show(from.key), error);
        return undefined;
      }),
    );
    const routes = planned.flatMap((route) => route ?? []);

    const leases: (Lease | undefined)[] = [];
    try {
      if (settings.move) for (const route of routes) leases.push(await this.lock(route));
      await inParallel(this.jobs(routes), settings.parallel, (job) =>
        this.perform(job).catch((error: unknown) => this.failed(job.route, job.object.key, error)),
      );
      await mapConcurrently(routes, settings.parallel, (route) => this.finish(route));
    } finally {
      for (const lease of leases) await lease?.release();
    }
    for (const { from, selection } of routes) reportPassedOver(from, selection, report);
  }

  private async routeOf(from: Location, isOneOfMany: boolean): Promise<Route> {
    const selection = await select(from.store.driver, from.key, this.settings.recursive, this.call);
    const destination = await this.destinationOf(from, selection, isOneOfMany);
    const source = { ...from, key: selection.object?.key ?? selection.base };
    const rootAliases = this.settings.move
      ? await findRootAliases(source, { ...this.to, key: destination }, this.call)
      : [];
    const isInside = (key: string) => selection.kind === 'directory' && selection.covers(key);
    if (aliasesIn(from.store, this.to.store, destination, rootAliases).some(isInside)) {
      throw new StoreError('invalid', 'a directory cannot be copied or moved into itself');
    }
    if (typeof this.settings.expect === 'string' && selection.kind !== 'object') {
      throw new StoreError('invalid', 'a version can be asked of one file only');
    }

    const moving = new Map<string, Outcome>();
    const onRemoved = (key: string, error?: StoreError) => {
      const outcome = moving.get(key);
      moving.delete(key);
      if (error) this.failed(route, key, notRemoved(error));
      else if (outcome) this.report.done(outcome);
    };
    const remover = new Remover(from.store.driver, onRemoved, this.call);
    const route: Route = {
      from,
      selection,
      destination,
      rootAliases,
      moving,
      remover,
      directories: [],
      occupied: new Set(),
    };
    return route;
  }

  private failed(route: Route, key: string, error: unknown): void {
    keepDirectoriesAbove(route, key);
    this.report.failed(route.from.show(key), error);
  }

  private async destinationOf({ name }: Location, { kind }: Selection, isOneOfMany: boolean): Promise<string> {
    const { key, store } = this.to;
    const directory = asDirectory(key);
    if (kind === 'glob' || (kind === 'directory' && name === '')) return directory;
    // With write-only access the listing is denied, so treat the key as a file.
    const exists = () => hasEntries(store.driver, directory, this.call).catch(falseIfDenied);
    const isInto = isOneOfMany || isDirectoryKey(key) || (await exists());
    if (isInto && hasPathTricks(name)) throw leavesDestination();
    const own = isInto ? directory + name : key;
    return kind === 'object' ? own : `${own}/`;
  }

  private lock({ from, selection, destination }: Route): Promise<Lease | undefined> | undefined {
    if (selection.kind !== 'directory') return undefined;
    return from.store.driver.guard?.lock([selection.base, ...(from.store === this.to.store ? [destination] : [])]);
  }

  private async *jobs(routes: Route[]): AsyncGenerator<Job> {
    for (const route of routes) {
      const { from, selection } = route;
      const { driver } = from.store;
      let bare: ObjectInfo | undefined;
      try {
        for await (const object of objectsOf(driver, selection, this.settings.recursive, this.call)) {
          const isMoved = bare && this.settings.move && !isSourceKept(route, bare.key);
          if (bare) yield { route, object: bare, implied: !isMoved && object.key.startsWith(bare.key) };
          bare = from.files && isDirectoryKey(object.key) ? object : undefined;
          if (!isDirectoryKey(object.key)) this.report.expect(object.size);
          if (!bare) yield { route, object };
        }
        if (bare) yield { route, object: bare };
      } catch (error) {
        this.report.failed(from.show(from.key), error);
      }
    }
  }

  private keyFor({ route: { from, selection, destination, rootAliases }, object }: Job): string {
    const name = selection.kind === 'object' ? '' : object.key.slice(selection.base.length);
    if (hasPathTricks(name)) throw leavesDestination();
    const key = destination + name;
    if (isDirectoryKey(key)) return key;

    const isSource = (alias: string) => selection.kind !== 'object' && selection.covers(alias);
    const aliases = aliasesIn(from.store, this.to.store, key, rootAliases);
    if (this.settings.move && selection.kind === 'object' && aliases.includes(object.key)) throw sameObject();
    if (aliases.some(isSource)) {
      throw new StoreError('invalid', `its copy, ${this.to.show(key)}, would be among the sources`);
    }
    if (this.claimed?.has(key)) throw new StoreError('invalid', `another source goes to ${this.to.show(key)}`);
    this.claimed?.add(key);
    return key;
  }

  private async perform(job: Job): Promise<void> {
    const { route, object, implied } = job;
    const { from } = route;
    const { report, settings } = this;
    const key = this.keyFor(job);
    const isFile = !isDirectoryKey(object.key);
    const paths = { path: from.show(object.key), to: this.to.show(key), size: object.size };
    let counted = 0;
    const onBytes = (bytes: number) => {
      counted += bytes;
      report.advance(bytes);
    };

    let proven: ProvenCopy | undefined;
    try {
      const ends = { from: { ...from, key: object.key }, object, to: { ...this.to, key } };
      if (implied || key === '') return;
      if (settings.move && !isSourceKept(job.route, object.key)) {
        proven = await new Move(this.transfers, ends, settings, this.call, onBytes).copy();
      } else {
        await copyObject(this.transfers, ends, settings, this.call, onBytes);
      }
    } catch (error) {
      if (settings.expect !== null || !isStoreError(error, 'precondition')) throw error;
      // The precondition may have failed on the source. It is a skip only if the destination exists.
      if (!(await ifFound(this.to.store.driver.head(key, this.call)))) throw error;
      keepDirectoriesAbove(route, object.key);
      report.done({ action: 'skipped', ...paths });
      return;
    } finally {
      report.advance(object.size - counted);
    }

    if (!settings.move && isFile) report.done({ action: 'copied', ...paths });
    if (!proven) return;
    const { key: source, version } = object;
    if (!isFile) return void route.directories.push({ key: source, version, finish: proven.finish });
    route.moving.set(source, { action: 'moved', ...paths });
    await route.remover.add({ key: source, version, preserved: true });
  }

  private async finish(route: Route): Promise<void> {
    const { remover, directories, occupied } = route;
    await remover.finish();
    for (const { key, version, finish } of directories.sort(deepestFirst)) {
      try {
        await finish?.();
      } catch (error) {
        this.failed(route, key, error);
        continue;
      }
      if (!occupied.has(key)) await remover.add({ key, version, preserved: true });
    }
    await remover.finish();
  }
}

/** Moving only the contents of a directory leaves the directory itself. */
function isSourceKept({ from, selection }: Route, key: string): boolean {
  return key === selection.base && (from.name === '' || key === '');
}

/** Keeps the ancestors' markers: they hold the directories' attributes, and tell a mount to fetch their entries'. */
function keepDirectoriesAbove({ occupied }: Route, key: string): void {
  for (let above = parentOf(key); !occupied.has(above); above = parentOf(above)) occupied.add(above);
}

function notRemoved(error: StoreError): StoreError {
  const state = mayHaveApplied(error) ? 'copied, and may or may not be removed' : 'copied, but not removed';
  return new StoreError(error.kind, `${state}: ${error.message}`);
}

function leavesDestination(): StoreError {
  return new StoreError('invalid', 'an empty name, "." or ".." in its key could lead outside the destination');
}

function falseIfDenied(error: unknown): false {
  if (!isStoreError(error, 'denied')) throw error;
  return false;
}
