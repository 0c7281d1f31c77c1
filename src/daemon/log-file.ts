import { copyFileSync, fstatSync, ftruncateSync, mkdirSync, openSync, realpathSync, writeSync } from 'node:fs';
import { devNull } from 'node:os';
import { dirname } from 'node:path';
import { MiB } from '../support/units.js';
import { UserError } from '../support/user-error.js';
import { codeOf, failureOf } from './failure.js';

export const MAX_LOG_SIZE = 4 * MiB;

export function openLogFile(path: string): number {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    return openSync(path, 'a', 0o600);
  } catch (error) {
    // A mount on a full disk must still start and drain.
    if (codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT') return openSync(devNull, 'a');
    const { message } = failureOf(error);
    throw new UserError(`Cannot write the log ${path} (${message}). Choose a place with --cache-dir or --log-file`);
  }
}

/**
 * Appends to `fd`, and rotates it to `PATH.1` when full. Rotation copies and truncates rather than renames, since the
 * same open file is the daemon's standard error, where Node writes crash output.
 */
export function boundedLog(path: string, fd: number): { write(line: string): void } {
  function makeRoom(): void {
    try {
      // The path may be /dev/stdout.
      copyFileSync(path, `${realpathSync(path)}.1`);
    } finally {
      ftruncateSync(fd);
    }
  }
  return {
    write(line) {
      try {
        if (fstatSync(fd).size >= MAX_LOG_SIZE) makeRoom();
        writeSync(fd, line);
      } catch {
        // A full disk must not fail the operation that logged, and there is nowhere left to say so.
      }
    },
  };
}
