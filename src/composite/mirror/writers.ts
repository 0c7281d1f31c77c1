// Tracks which processes that share a replication log are alive. Each holds a file lock, which the kernel releases
// however the process ends. A pid would not do: pids are reused, and differ between containers.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { lockFile } from '../../support/file-lock.js';

export interface Writer {
  name: string;
  release(): void;
}

/** Undefined if another holds it. */
function lock(directory: string, name: string): Writer | undefined {
  const file = path.join(directory, name);
  const held = lockFile(file, 0);
  if (!held) return undefined;
  const release = () => {
    fs.rmSync(file, { force: true });
    held.release();
  };
  return { name, release };
}

export function becomeWriter(directory: string): Writer {
  return lock(directory, `writer-${randomUUID()}`) ?? becomeWriter(directory);
}

/** Also removes the file of one that has died. */
export function hasDied(directory: string, name: string): boolean {
  const vacant = lock(directory, path.basename(name));
  vacant?.release();
  return vacant !== undefined;
}
