// The calls that read one file.
import fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { diskOf } from '../objects/location.js';
import { extensionOf, isSafeName, normalizeName } from '../objects/names.js';
import { rangeIn } from '../objects/ranges.js';
import { findVersion } from '../objects/versions.js';
import type { Call, ObjectInfo } from '../store/driver.js';
import { requireExpected } from '../store/errors.js';
import { nameOf } from '../store/keys.js';
import { callOf } from './calls.js';
import type { Scope } from './scope.js';
import type { LocalCopy, LocalCopyOptions, ReadOptions, StatOptions } from './types.js';

export function lookUp({ driver }: Scope, key: string, { versionId }: StatOptions, call: Call): Promise<ObjectInfo> {
  return versionId === undefined ? driver.head(key, call) : findVersion(driver, key, versionId, call);
}

export async function* read(scope: Scope, key: string, options: ReadOptions): AsyncGenerator<Buffer> {
  const call = callOf(options);
  const object = await lookUp(scope, key, options, call);
  requireExpected(key, options.ifMatch, object.version);
  yield* scope.shared.transfers.stream(scope.driver, object, rangeIn(object, options), call);
}

function copyAt(path: string, leftover?: string): LocalCopy {
  const dispose = async () => {
    if (leftover !== undefined) await fs.rm(leftover, { recursive: true, force: true });
  };
  return { path, dispose, [Symbol.asyncDispose]: dispose };
}

export async function localCopy(scope: Scope, key: string, options: LocalCopyOptions): Promise<LocalCopy> {
  const { directory } = options;
  const call = callOf(options);
  const object = await scope.driver.head(key, call);
  const original = options.copy === true || directory !== undefined ? undefined : diskOf(scope.at(key))?.pathOf(key);
  if (original !== undefined) {
    await scope.admit('read', key);
    return copyAt(original);
  }

  if (directory !== undefined) await fs.mkdir(directory, { recursive: true });
  // A directory of its own keeps two copies of one name apart.
  const own = await fs.mkdtemp(resolve(directory ?? tmpdir(), 'bucketmount-'));
  const name = directory === undefined ? `copy${extensionOf(key)}` : nameOf(key);
  const copy = copyAt(join(own, isSafeName(name) ? name : normalizeName(name)), own);
  try {
    const file = await fs.open(copy.path, 'wx', 0o600);
    await scope.shared.transfers.download(scope.driver, object, file, call).finally(() => file.close());
  } catch (error) {
    await copy.dispose();
    throw error;
  }
  return copy;
}
