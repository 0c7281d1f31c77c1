// Where bucketmount keeps its own files.
import { createHash } from 'node:crypto';
import { homedir, userInfo } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { UserError } from '../support/user-error.js';

export interface Roots {
  /** Data that can be fetched again. */
  cache: string;
  /** Journals and logs. A journal holds unsent user data, so it must not be where cache cleaners delete files. */
  state: string;
}

export function rootDirectories(cacheDir: string | undefined): Roots {
  if (cacheDir) return { cache: join(cacheDir, 'cache'), state: join(cacheDir, 'state') };
  return { cache: xdgRoot('XDG_CACHE_HOME', '.cache'), state: xdgRoot('XDG_STATE_HOME', '.local/state') };
}

/** Undefined if there is no home to look in. */
export function userConfigFile(): string | undefined {
  try {
    return join(xdgRoot('XDG_CONFIG_HOME', '.config'), 'config.toml');
  } catch {
    return undefined;
  }
}

function xdgRoot(variable: string, underHome: string): string {
  const chosen = process.env[variable];
  if (chosen && isAbsolute(chosen)) return join(chosen, 'bucketmount');
  return join(home('set HOME, or pass --cache-dir for the cache and the journal'), underHome, 'bucketmount');
}

/** At boot HOME may be unset or empty, so fall back to the passwd entry. */
export function home(remedy = 'set HOME'): string {
  try {
    const found = [homedir, () => userInfo().homedir].find((source) => isAbsolute(source()));
    if (found) return found();
  } catch {
    // A container's user often has neither HOME nor an entry in /etc/passwd.
  }
  throw new UserError(`There is no home directory: ${remedy}`);
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** A safe file name for any text: its tail, for readability, and a digest, for uniqueness. */
export function fileNameFor(text: string): string {
  const words = text.replace(/[^\w.]+/g, '-').slice(-48);
  return `${words.replace(/-$/, '')}-${digestOf(text)}`.replace(/^[-.]+/, '');
}
