// local://DIRECTORY, which is a path as it would be typed, and file://, which is a URL with its escapes.
import fs from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { UserError } from '../../support/user-error.js';
import type { Provider, ProviderContext, Source, StoreOptions } from '../../store/provider.js';
import { bucketCalls } from './buckets.js';
import { createLocalDriver } from './driver.js';
import { errnoOf, ifMissing } from './tree.js';

const NO_DIRECTORY = 'is not a directory. Name one that is';
const PROBLEMS: Partial<Record<string, string>> = {
  ENOENT: 'does not exist. Create it first, or give --create-dir',
  ENOTDIR: NO_DIRECTORY,
  EEXIST: NO_DIRECTORY,
};

export function pathOf({ scheme, location }: Source): string {
  if (location === '') throw new UserError(`The source names no directory. Write ${scheme}:///path/to/directory`);
  if (scheme === 'local' || !/^(localhost)?\//.test(location)) return location.replace(/^~(?=\/|$)/, homedir);
  try {
    return fileURLToPath(`file://${location.replaceAll('#', '%23')}`);
  } catch (cause) {
    throw new UserError(`file://${location} is not a valid URL. For a plain path, write local://${location}`, {
      cause,
    });
  }
}

/** The real path that a directory has, or will have once it is made. */
async function futurePath(path: string): Promise<string> {
  const real = await fs.realpath(path).catch(ifMissing);
  return real ?? join(await futurePath(dirname(path)), basename(path));
}

async function rootOf(path: string, { createDir }: StoreOptions, { mayBeMissing }: ProviderContext): Promise<string> {
  try {
    if (createDir) await fs.mkdir(path, { recursive: true });
    return await fs.realpath(`${path}/.`);
  } catch (cause) {
    const code = errnoOf(cause);
    if (code === 'ENOENT' && mayBeMissing && !createDir) return futurePath(resolve(path));
    const problem = PROBLEMS[code] ?? `cannot be opened (${code}). Check its permissions`;
    throw new UserError(`The source ${path} ${problem}`, { cause });
  }
}

export const connect: Provider = async (source, context) => {
  const root = await rootOf(pathOf(source), source.options, context);
  const driver = { ...createLocalDriver(root, context.onPassedOver), ...bucketCalls(root) };
  return { driver, prefix: '', identity: `local://${root}`, credentialsHelp: `Check the permissions of ${root}` };
};
