import { readlinkSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { UserError } from './user-error.js';

/** Linux's own limit for ELOOP. */
const MAX_LINKS = 40;

function linkTarget(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

/** Like realpath, but the path need not exist, and a dead or hung mount at the last component is not accessed. */
export function canonicalPath(path: string): string {
  const names = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/');
  let resolved = '/';
  let links = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    const next = name === '..' ? dirname(resolved) : join(resolved, name);
    const target = linkTarget(next);
    if (target === undefined) {
      resolved = next;
      continue;
    }
    if (++links > MAX_LINKS) throw new UserError(`${path} leads through a loop of symbolic links`);
    if (isAbsolute(target)) resolved = '/';
    names.unshift(...target.split('/'));
  }
  return resolved;
}

export function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
