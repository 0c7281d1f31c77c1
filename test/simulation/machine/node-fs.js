// The part of `node:fs` that the product uses for its state, on a simulated disk.
import { constants } from 'node:fs';
import { basename, dirname } from 'node:path';
import { promisify } from 'node:util';
import { resized, written } from '../../vfs/model/tree.js';
import { CAPACITY, systemError } from './disk.js';

const LONGEST_SYNC = 8;

export function fileSystemFor(process) {
  const { disk, random } = process.host;
  const descriptors = new Map();
  let opened = 0;
  process.descriptors = descriptors;

  const calls = {
    existsSync: (path) => disk.has(path),
    mkdirSync: (path) => disk.makeDirectory(path),
    readdirSync: (directory) =>
      [...disk.directories, ...disk.files.keys()]
        .filter((path) => dirname(path) === directory)
        .map((path) => basename(path)),
    statSync: (path) => disk.files.has(path) && { size: disk.fileAt(path).bytes.length },
    statfsSync: () => ({ bsize: 1, blocks: CAPACITY, bavail: disk.free }),
    rmSync: (path) => disk.remove(path),
    renameSync: (from, to) => disk.rename(from, to),
    truncateSync: (path, size) => (disk.fileAt(path).bytes = resized(disk.fileAt(path).bytes, size)),
    writeFileSync(path, data) {
      disk.replace(
        disk.files.get(path) ?? disk.create(path),
        typeof data === 'string' ? Buffer.from(data) : data,
        path,
      );
    },
    openSync(path, flags) {
      if (flags.startsWith('w')) disk.create(path);
      if (!disk.has(path.replace(/-wal$/, ''))) throw systemError('ENOENT', path);
      descriptors.set(++opened, { path, file: disk.files.get(path) });
      return opened;
    },
    closeSync: (descriptor) => descriptors.delete(descriptor),
    writeSync(descriptor, data, start, length, position) {
      const { file, path } = descriptors.get(descriptor);
      disk.replace(file, written(file.bytes, position, Buffer.from(data.subarray(start, start + length))), path);
      return length;
    },
    readvSync(descriptor, views, position) {
      const { bytes } = descriptors.get(descriptor).file;
      return views.reduce((done, view) => done + bytes.subarray(position + done).copy(view), 0);
    },
  };

  const fs = {};
  for (const [name, call] of Object.entries(calls)) fs[name] = (...request) => (process.systemCall(), call(...request));

  /** As on the thread pool: some time passes first, and other work goes on meanwhile. */
  const later = async (time, call) => {
    await new Promise((wake) => process.after(random.next() * time, wake));
    return call();
  };
  const pooled = (call) => Object.assign(() => {}, { [promisify.custom]: call });
  return Object.assign(fs, {
    write: pooled((...request) => later(1, () => ({ bytesWritten: fs.writeSync(...request) }))),
    readv: pooled((...request) => later(1, () => ({ bytesRead: fs.readvSync(...request) }))),
    fsync: pooled(async (descriptor) => {
      process.systemCall();
      await later(LONGEST_SYNC, disk.beginSync(descriptors.get(descriptor).path));
    }),
    constants,
    promises: { constants, unlink: (path) => later(1, () => fs.rmSync(path)) },
  });
}
