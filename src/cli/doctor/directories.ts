// Checks the cache and journal directories. A missing one is not created: its nearest ancestor is checked instead.
import { accessSync, constants, existsSync, readdirSync, statfsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../../daemon/failure.js';
import { canonicalPath, isWithin } from '../../daemon/paths.js';
import { listMounts } from '../../fuse/index.js';
import { GiB } from '../../support/units.js';
import { UserError } from '../../support/user-error.js';
import { formatSize } from '../output.js';
import { ok, warning, type Verdict } from './finding.js';

/** Files are staged on disk before they are sent, so with less than this ordinary ones may meet ENOSPC. */
const STAGING_ROOM = GiB;
const VOLATILE_TYPES = new Set(['tmpfs', 'ramfs']);
/** SQLite's locks and its write-ahead log cannot be trusted on these. */
const REMOTE_TYPES = /^(nfs\d?|cifs|smb3|smbfs|9p|fuse\..*|macfuse)$/;

const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)));

function requireWritable(path: string): void {
  const remedy = 'or choose another place with --cache-dir';
  if (!statSync(path).isDirectory()) throw new UserError(`${path} is not a directory. Move it away, ${remedy}`);
  try {
    accessSync(path, constants.W_OK | constants.X_OK);
  } catch (error) {
    throw new UserError(`Cannot write in ${path} (${String(codeOf(error))}). Make it yours with chown, ${remedy}`);
  }
}

/** Throws unless a mount could write under `root`. */
async function survey(root: string): Promise<{ free: number; type: string; summary: string }> {
  const existing = nearestExisting(root);
  requireWritable(existing);
  if (existing === root) {
    // A mount run under sudo can leave a source's subdirectory owned by root.
    const entries = readdirSync(root, { withFileTypes: true });
    for (const entry of entries) if (entry.isDirectory()) requireWritable(join(root, entry.name));
  }
  const { bavail, bsize } = statfsSync(existing);
  const real = canonicalPath(existing);
  const type = (await listMounts()).findLast(({ directory }) => isWithin(real, directory))?.type ?? '';
  return { free: bavail * bsize, type, summary: `${root}, with ${formatSize(bavail * bsize)} free` };
}

const onRemoteDisk = (root: string, type: string) =>
  warning(`${root} is on ${type}, where SQLite is not safe`, 'Give --cache-dir a place on a local disk');

export async function examineCacheDirectory(root: string, diskCache: number): Promise<Verdict> {
  const { free, type, summary } = await survey(root);
  if (REMOTE_TYPES.test(type)) return onRemoteDisk(root, type);
  if (free >= diskCache) return ok(summary);
  return warning(
    `${summary}, which is less than --disk-cache`,
    'Unless the cache already holds the rest, lower --disk-cache or give --cache-dir a larger disk',
  );
}

export async function examineJournalDirectory(root: string): Promise<Verdict> {
  const { free, type, summary } = await survey(root);
  if (REMOTE_TYPES.test(type)) return onRemoteDisk(root, type);
  if (VOLATILE_TYPES.has(type)) {
    return warning(`${root} is on ${type}, so a restart loses unsent changes`, 'Give --cache-dir a place on a disk');
  }
  if (free >= STAGING_ROOM) return ok(summary);
  return warning(`${summary}: files wait there until they are sent`, 'Make room, or give --cache-dir a larger disk');
}
