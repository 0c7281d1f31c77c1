// A mount frees a full state disk by sending its files, and each of them needs a row in the record first. So some room
// is set aside while there is any.
import fs from 'node:fs';
import path from 'node:path';
import { sqliteCode } from '../../support/sqlite.js';

const FILE_NAME = 'reserve';
const SIZE = 512 * 1024;

export function keepReserve(directory: string): void {
  const file = path.join(directory, FILE_NAME);
  if (fs.statSync(file, { throwIfNoEntry: false })?.size !== SIZE) fs.writeFileSync(file, Buffer.alloc(SIZE, 1));
}

export function spendReserve(directory: string): void {
  fs.rmSync(path.join(directory, FILE_NAME), { force: true });
}

/** SQLite reports some failures to grow a file as I/O errors. */
export function mayBeFull(error: unknown): boolean {
  return /^SQLITE_(FULL|IOERR|CANTOPEN)/.test(sqliteCode(error) ?? '');
}
