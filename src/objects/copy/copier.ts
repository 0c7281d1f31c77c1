// What `cp`, `mv` and `sync` share: copies one object at a time, counts its bytes, and afterwards gives the destination's
// directories what the copies need.
import type { Call, DescribedObject, ObjectInfo } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { isMark } from '../../store/formats/directory-mark.js';
import { hasOwnAttributes } from '../../store/formats/posix-metadata.js';
import { hasPathTricks, isDirectoryKey, parentOf } from '../../store/keys.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { markDirectories } from '../directory-marks.js';
import type { Ends, Location } from '../location.js';
import { deepestFirst } from '../removal.js';
import type { Report } from '../report.js';
import type { Transfers } from '../transfers.js';
import { archiveObject, type PreservedCopy } from './archive.js';
import { Move } from './move.js';
import { checkTarget, copyObject, type WriteSettings } from './object.js';

export interface CopySettings extends WriteSettings {
  /** How many files are copied concurrently. */
  parallel: number;
  /** Keeps attributes and symbolic links, as a move always does. */
  archive?: boolean;
  /** Copies what links lead to. A local source must have been opened for it. */
  followSymlinks?: boolean;
  /** Reports what would be done, and changes nothing. */
  dryRun?: boolean;
}

/** How many files a listing may run ahead of the copies. It keeps them supplied, and gives progress a total. */
export const BACKLOG = 10_000;

export function requireInside(name: string): void {
  if (!hasPathTricks(name)) return;
  throw new StoreError('invalid', 'an empty name, "." or ".." in its key could lead outside the destination');
}

export class Copier {
  private readonly unfinished: { key: string; finish: () => Promise<void>; onFailed: (error: unknown) => void }[] = [];
  /** For each directory of a store that got entries with attributes, one of them. */
  private readonly toMark = new Map<string, DescribedObject>();
  private readonly marked = new Set<string>();

  constructor(
    private readonly transfers: Transfers,
    private readonly to: Location,
    private readonly settings: CopySettings,
    private readonly report: Report,
    private readonly call: Call,
  ) {}

  /**
   * With `move`, it resolves only if the source may be deleted. `onUnfinished` is called later, if the copy is a
   * directory that cannot be given its attributes.
   */
  async copy(ends: Ends, { move = false }, onUnfinished: (error: unknown) => void): Promise<void> {
    const { transfers, settings, report, call } = this;
    let counted = 0;
    const onBytes = (bytes: number) => {
      counted += bytes;
      report.advance(bytes);
    };
    try {
      if (settings.dryRun) await this.rehearse(ends, move);
      else if (move) this.note(await new Move(transfers, ends, settings, call, onBytes).copy(), onUnfinished);
      else if (settings.archive) this.note(await archiveObject(transfers, ends, settings, call, onBytes), onUnfinished);
      else await copyObject(transfers, ends, settings, call, onBytes);
    } finally {
      report.advance(ends.object.size - counted);
    }
  }

  /** Call it when all entries are written. */
  async finish(): Promise<void> {
    for (const { finish, onFailed } of this.unfinished.splice(0).sort(deepestFirst)) await finish().catch(onFailed);

    // A mount shows attributes and links only in a marked directory.
    const { to, report, call } = this;
    const unmarked = [...this.toMark].filter(([key]) => !this.marked.has(key));
    this.toMark.clear();
    await mapConcurrently(unmarked, this.settings.parallel, ([key, entry]) =>
      markDirectories(to.store.driver, [entry], call).catch((error: unknown) => {
        // Credentials may reach the copies and not the directory that holds them.
        if (!isStoreError(error, 'denied')) report.failed(to.show(key), error);
      }),
    );
  }

  private async rehearse({ from, to }: Ends, move: boolean): Promise<void> {
    to.store.driver.validate(to.key);
    to.store.driver.guard?.check('write', to.key);
    if (move) from.store.driver.guard?.check('delete', from.key);
    if (!isDirectoryKey(to.key)) await checkTarget(to, this.settings.expect, this.call);
  }

  private note({ copy, finish }: PreservedCopy, onFailed: (error: unknown) => void): void {
    if (copy && finish) this.unfinished.push({ key: copy.key, finish, onFailed });
    if (!copy || !isDescribed(copy) || this.to.files || this.to.store.driver.capabilities.bareMarkers) return;
    const { metadata } = copy.details;
    if (isDirectoryKey(copy.key) && isMark(metadata)) this.marked.add(copy.key);
    if (hasOwnAttributes(metadata)) this.toMark.set(parentOf(copy.key), copy);
  }
}

const isDescribed = (object: ObjectInfo): object is DescribedObject => object.details !== undefined;
