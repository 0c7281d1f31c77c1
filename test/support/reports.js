// What `sync` and `unmount` tell the user.
import { expect } from 'vitest';
import { cli } from './cli.js';
import { exitOf } from './mount.js';

export const CLEAN = { code: 0, failed: [], unsent: [] };

/** The exit code, and each line that names a file as `[path, reason]`, in order of path. */
export async function reportOf(command, { directory, pid }) {
  const { code, stderr } = await cli([command, directory]);
  if (command === 'unmount') await exitOf(pid);
  const named = (label) =>
    [...stderr.matchAll(new RegExp(`${label}: (.*?): (.*)`, 'g'))]
      .map(([, path, reason]) => [path, reason])
      .sort(([a], [b]) => (a < b ? -1 : 1));
  return { code, failed: named('Failed'), unsent: named('Unsent') };
}

/** The report that names just these files, each once, for a reason that matches its pattern. */
export function failing(reasons) {
  const paths = Object.keys(reasons).sort();
  return { code: 1, failed: paths.map((path) => [path, expect.stringMatching(reasons[path])]), unsent: [] };
}

/** A reason that also says where the bytes are. */
export const setAside = (why) => new RegExp(`${why}.*\\. What was written is kept in \\S+/recovered/\\S+$`);

export const DENIED = setAside('[Dd]enied');
export const UNFLUSHED = setAside('unflushed writes when the mount stopped');
