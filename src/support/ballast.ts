// A ballast file takes disk space in advance. It is deleted when the disk fills up, so that a database beside it can
// still record the uploads that will free the disk.
import fs from 'node:fs';
import { KiB } from './units.js';

export const BALLAST_SIZE = 512 * KiB;

/** Writes the file unless it is there at its full size. */
export function keepBallast(file: string): void {
  if (fs.statSync(file, { throwIfNoEntry: false })?.size === BALLAST_SIZE) return;
  fs.writeFileSync(file, Buffer.alloc(BALLAST_SIZE, 1), { mode: 0o600 });
}

export function dropBallast(file: string): void {
  fs.rmSync(file, { force: true });
}
