// Bytes that will never reach the bucket are moved, not deleted, to where the user can find them.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { nameOf } from '../config/table.js';
import type { Rescue } from './journal/failure-record.js';
import type { Staging } from './staging/staging.js';

/** A time as it may appear in a file's name on any system. */
export function timeStamp(): string {
  return new Date().toISOString().replace(/[-:.]/g, '');
}

export function newRescueName(): string {
  return `${timeStamp()}-${randomBytes(3).toString('hex')}`;
}

export function rescueDirectory(stateDir: string, name: string): string {
  return path.join(stateDir, 'recovered', name);
}

/**
 * Moves the segments beside a note, and returns the paths that must be synced for that to survive a power cut. After a
 * failure or a crash it can be called again, and does what is left.
 */
export function moveToRecovered(
  { name, layers: segments }: Rescue,
  note: { path: string; reason: string },
  stateDir: string,
  staging: Staging,
): string[] {
  const directory = rescueDirectory(stateDir, name);
  const fileOf = (index: number) => path.join(String(index + 1), nameOf(note.path));
  const files = segments.map(({ extent }, index) => ({ file: fileOf(index), ...extent }));
  const places = [...files.map(({ file }) => file), 'note.json'].map((file) => path.join(directory, file));
  const written = [...places, ...places.map((place) => path.dirname(place)), path.dirname(directory)];
  if (!segments.some(({ id }) => fs.existsSync(staging.pathOf(id)))) return written;
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  fs.writeFileSync(path.join(directory, 'note.json'), `${JSON.stringify({ ...note, files })}\n`);
  for (const [index, { id, extent }] of segments.entries()) {
    const [from, to] = [staging.pathOf(id), path.join(directory, fileOf(index))];
    if (!fs.existsSync(from)) continue;
    fs.mkdirSync(path.dirname(to), { recursive: true });
    if (extent) fs.truncateSync(from, extent.size);
    fs.renameSync(from, to);
  }
  return written;
}
