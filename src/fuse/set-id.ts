// A write, a truncation or a chown clears a file's set-id bits. The kernel leaves some of that to the daemon.
import { constants } from 'node:fs';
import type { AttributeChanges, FileSystem, NodeId } from '../vfs/api.js';
import { PERMISSIONS } from './system-calls.js';

const S_ISUID = 0o4000;
const S_ISGID = 0o2000;

/** The change that drops them, if there are any. Without group execute, the setgid bit grants nothing and stays. */
export async function droppingSetId(fs: FileSystem, node: NodeId): Promise<AttributeChanges | undefined> {
  const { mode } = (await fs.getattr(node)).stat;
  const dropped = mode & (mode & constants.S_IXGRP ? S_ISUID | S_ISGID : S_ISUID);
  if (!dropped || (mode & constants.S_IFMT) === constants.S_IFDIR) return undefined;
  return { mode: mode & PERMISSIONS & ~dropped };
}

/** Returns whether the mode changed. */
export async function dropSetId(fs: FileSystem, node: NodeId): Promise<boolean> {
  const changes = await droppingSetId(fs, node);
  if (changes) await fs.setattr(node, changes);
  return changes !== undefined;
}
