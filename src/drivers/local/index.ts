// local://DIRECTORY, which is a path as it would be typed, and file://, which is a URL with its escapes.
import fs from 'node:fs/promises';
import { homedir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { UserError } from '../../support/user-error.js';
import type { Provider, Source } from '../../store/provider.js';
import { createLocalDriver } from './driver.js';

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

export const connect: Provider = async (source, { onPassedOver }) => {
  const path = pathOf(source);
  const root = await fs.realpath(`${path}/.`).catch((cause: unknown) => {
    const { code = '' } = cause as NodeJS.ErrnoException;
    const problem = { ENOENT: 'does not exist. Create it first', ENOTDIR: 'is not a directory. Name one that is' }[
      code
    ];
    throw new UserError(`The source ${path} ${problem ?? `cannot be opened (${code}). Check its permissions`}`, {
      cause,
    });
  });
  const credentialsHelp = `Check the permissions of ${root}`;
  return { driver: createLocalDriver(root, onPassedOver), prefix: '', identity: `local://${root}`, credentialsHelp };
};
