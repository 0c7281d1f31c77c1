// The calls that copy, move, change and remove files.
import { Move } from '../objects/copy/move.js';
import { copyObject, copyToStore } from '../objects/copy/object.js';
import { editDetails, statOf, type ObjectStat } from '../objects/details.js';
import { removeKeys } from '../objects/remove-tree.js';
import { pagesOf, selectDirectory } from '../objects/selection.js';
import { removeVersion as removeKept } from '../objects/versions.js';
import type { Call, Driver } from '../store/driver.js';
import { ifFound, requireExpected, sourceChanged, StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import { callOf, targetOf, writeSettingsOf } from './calls.js';
import { withReport } from './report.js';
import type { Scope } from './scope.js';
import type { CallOptions, CopyOptions, RemoveOptions, UpdateOptions } from './types.js';

async function prepareCopy(scope: Scope, source: string, destination: string, options: CopyOptions) {
  if (isDirectoryKey(source) || isDirectoryKey(destination)) {
    throw new StoreError('invalid', 'copy and move take keys of files: for a folder, use folders.copy or folders.move');
  }
  const [target, settings, call] = [targetOf(scope, options), writeSettingsOf(options), callOf(options)];
  const [from, to] = scope.ends(source, target, destination);
  const object = await from.store.driver.head(from.key, call);
  if ((options.ifSourceMatch ?? object.version) !== object.version) throw sourceChanged({ key: source });
  return { target, settings, call, ends: { from, object, to } };
}

export async function copy(scope: Scope, from: string, to: string, options: CopyOptions): Promise<ObjectStat> {
  const { target, settings, call, ends } = await prepareCopy(scope, from, to, options);
  const made = await copyObject(scope.shared.transfers, ends, settings, call);
  target.announce('stored', to);
  return statOf({ ...made, key: to });
}

export async function move(scope: Scope, from: string, to: string, options: CopyOptions): Promise<ObjectStat> {
  const { target, settings, call, ends } = await prepareCopy(scope, from, to, options);
  // `Move` asks the rules and not `authorize`, whose refusal would otherwise come once the copy is made.
  await scope.admit('delete', from);
  const mayReplace = options.noClobber === true || (await target.can('delete', to));
  if (!mayReplace && (await ifFound(target.driver.head(to, call)))) await target.admit('delete', to);
  const made = await new Move(scope.shared.transfers, ends, settings, call).copy();
  const failures = await scope.driver.delete([{ key: from, version: ends.object.version, preserved: true }], call);
  for (const error of failures.values()) throw error;
  scope.announceMove(from, target, to);
  return statOf({ ...made.copy, key: to });
}

export async function update(scope: Scope, key: string, options: UpdateOptions): Promise<ObjectStat> {
  const call = callOf(options);
  const object = await scope.driver.head(key, { ...call, authoritative: true });
  requireExpected(key, options.ifMatch, object.version);
  const write = { details: editDetails(key, object.details, options), expect: object.version, preserved: true };
  const ends = { from: scope.at(key), object, to: scope.at(key) };
  const written = await copyToStore(scope.shared.transfers, ends, write, call);
  scope.announce('stored', key);
  return statOf(written);
}

async function requireEmpty(driver: Driver, folder: string, call: Call): Promise<void> {
  for await (const { entries } of pagesOf(driver, selectDirectory(folder, false), call, { limit: 1 })) {
    if (entries.every(({ key }) => key === folder)) continue;
    throw new StoreError('invalid', 'the folder is not empty: folders.remove removes what is in it too');
  }
}

export async function remove(scope: Scope, keys: string[], options: RemoveOptions): Promise<void> {
  const call = callOf(options);
  await withReport({}, async (report) => {
    async function removeAll(batch: string[]): Promise<void> {
      const removed = new Set(batch);
      const failed = (key: string, error: unknown) => {
        removed.delete(key);
        report.failed(key, error);
      };
      await removeKeys(scope.driver, batch, options, { ...report, failed }, call);
      for (const key of removed) scope.announce('deleted', key);
    }
    await removeAll(keys.filter((key) => !isDirectoryKey(key)));
    for (const folder of keys.filter(isDirectoryKey).sort((a, b) => b.length - a.length)) {
      await requireEmpty(scope.driver, folder, call).then(
        () => removeAll([folder]),
        (error: unknown) => report.failed(folder, error),
      );
    }
  });
}

export async function removeVersion(scope: Scope, key: string, versionId: string, options?: CallOptions) {
  const call = callOf(options);
  const { current } = await removeKept(scope.driver, key, versionId, call);
  if (current) scope.announce((await ifFound(scope.driver.head(key, call))) ? 'stored' : 'deleted', key);
}
