// Workloads that no standard program can both run and verify. They run in a separate process.
import fs from 'node:fs';
import { open, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import koffi from 'koffi';
import { filesOf } from './tree.js';
import { KiB, MiB } from './units.js';

export { bareRead, bareWrite } from './bare-client.js';

const buffer = Buffer.alloc(MiB, 1);

function check({ key, content }, bytes, offset, length) {
  const complete = bytes.length === Math.min(length, content.size - offset);
  if (!complete || !content.holds(bytes, offset)) throw new Error(`Wrong bytes at ${offset} of ${key}`);
}

function withDescriptor(path, flags, use) {
  const descriptor = fs.openSync(path, flags);
  try {
    use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Reads `length` bytes at each offset of the tree's first file, one call after another. */
export function readAt(directory, tree, offsets, length) {
  readRanges(
    directory,
    tree,
    offsets.map((start) => ({ start, end: start + length })),
  );
}

export function read(directory, tree) {
  const offsets = Array.from({ length: Math.ceil(tree.size / MiB) }, (_, i) => i * MiB);
  readAt(directory, tree, offsets, MiB);
}

/** Reads every file of the tree at once, each in sequence on a thread of its own. */
export async function readEach(directory, tree) {
  const readWhole = async (file) => {
    const [handle, piece] = [await open(join(directory, file.key)), Buffer.alloc(MiB, 1)];
    for (let offset = 0; offset < tree.size; offset += MiB) {
      check(file, piece.subarray(0, (await handle.read(piece, 0, MiB, offset)).bytesRead), offset, MiB);
    }
    await handle.close();
  };
  await Promise.all([...filesOf(tree)].map(readWhole));
}

/** Reads the tree's files whole, in this order of their numbers, on `threads` threads. */
export async function readInOrder(directory, tree, order, threads) {
  const [files, numbers] = [[...filesOf(tree)], order.values()];
  const work = async () => {
    for (const n of numbers) check(files[n], await readFile(join(directory, files[n].key)), 0, tree.size);
  };
  await Promise.all(Array.from({ length: threads }, work));
}

const [PROT_READ, MAP_SHARED] = [1, 1];

/** Maps the tree's first file, and copies `length` bytes out of the mapping at each offset. */
export function readMapped(directory, tree, offsets, length) {
  const libc = koffi.load('libc.so.6');
  const mmap = libc.func('intptr_t mmap(intptr_t, size_t, int, int, int, long)');
  const munmap = libc.func('int munmap(intptr_t, size_t)');
  const memcpy = libc.func('void memcpy(void *, intptr_t, size_t)');
  const [file] = filesOf(tree);
  withDescriptor(join(directory, file.key), 'r', (descriptor) => {
    const address = Number(mmap(0, tree.size, PROT_READ, MAP_SHARED, descriptor, 0));
    if (address === -1) throw new Error(`Cannot map ${file.key}`);
    for (const start of offsets) {
      for (let offset = start; offset < Math.min(start + length, tree.size); offset += MiB) {
        memcpy(buffer, address + offset, MiB);
        check(file, buffer, offset, MiB);
      }
    }
    munmap(address, tree.size);
  });
}

/** Reads `{ start, end }` ranges of the tree's first file, of at most 1 MiB each. */
export function readRanges(directory, tree, ranges) {
  const [file] = filesOf(tree);
  withDescriptor(join(directory, file.key), 'r', (descriptor) => {
    for (const { start, end } of ranges) {
      check(file, buffer.subarray(0, fs.readSync(descriptor, buffer, 0, end - start, start)), start, end - start);
    }
  });
}

export function write(directory, tree) {
  for (const { key, content } of filesOf(tree)) {
    const path = join(directory, key);
    fs.mkdirSync(dirname(path), { recursive: true });
    withDescriptor(path, 'w', (descriptor) => {
      for (let offset = 0; offset < content.size; offset += MiB) {
        const end = Math.min(content.size, offset + MiB);
        const written = fs.writevSync(descriptor, [...content.slice(offset, end)]);
        if (written !== end - offset) throw new Error(`Short write at ${offset} of ${key}`);
      }
    });
  }
}

/** Opens every file, then reads the first `length` bytes of all of them concurrently. */
export async function readAllAtOnce(directory, tree, length) {
  const files = [...filesOf(tree)];
  const handles = await Promise.all(files.map(({ key }) => open(join(directory, key))));
  const readStart = async (file, handle) => {
    const piece = Buffer.alloc(128 * KiB);
    for (let offset = 0; offset < length; offset += piece.length) {
      const { bytesRead } = await handle.read(piece, 0, piece.length, offset);
      check(file, piece.subarray(0, bytesRead), offset, piece.length);
    }
  };
  await Promise.all(files.map((file, i) => readStart(file, handles[i])));
  await Promise.all(handles.map((handle) => handle.close()));
}

let held = [];

/** Opens every file, and writes to every tenth. */
export async function holdOpen(directory, tree) {
  const files = [...filesOf(tree)];
  fs.readdirSync(join(directory, tree.root));
  held = files.map((file, n) => {
    const [isWritten, path] = [n % 10 === 0, join(directory, file.key)];
    const descriptor = fs.openSync(path, isWritten ? 'r+' : 'r');
    if (isWritten) fs.writeSync(descriptor, 'x', tree.size);
    return { ...file, descriptor, isWritten };
  });
}

/** Returns once the next server has taken a write. */
export function killAndAsk(server) {
  process.kill(server, 'SIGKILL');
  fs.writeSync(held[0].descriptor, 'x', held[0].content.size);
}

export function checkHeld() {
  for (const { descriptor, isWritten, ...file } of held.splice(0)) {
    const { size } = file.content;
    const length = fs.readSync(descriptor, buffer, 0, size + 2, 0);
    if (length !== size + Number(isWritten)) throw new Error(`${file.key} has ${length} bytes`);
    check(file, buffer.subarray(0, size), 0, size);
    fs.closeSync(descriptor);
  }
}

export function firstEntry(path) {
  const directory = fs.opendirSync(path);
  try {
    return directory.readSync()?.name;
  } finally {
    directory.closeSync();
  }
}

// From statx(2).
const AT_FDCWD = -100;
const AT_STATX_FORCE_SYNC = 0x2000;
const STATX_BASIC_STATS = 0x7ff;
const STX_SIZE_OFFSET = 40;

let probing = false;

/** Calls stat until `stopProbing`, bypassing the kernel's attribute cache. Returns each latency in milliseconds. */
export async function probeStat(path, size) {
  const statx = koffi.load('libc.so.6').func('int statx(int, const char *, int, unsigned int, void *)');
  const latencies = [];
  for (probing = true; probing; await sleep(1)) {
    const start = performance.now();
    const status = statx(AT_FDCWD, path, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, buffer);
    latencies.push(performance.now() - start);
    if (status !== 0 || Number(buffer.readBigUInt64LE(STX_SIZE_OFFSET)) !== size) throw new Error('Wrong stat');
  }
  return latencies;
}

export function stopProbing() {
  probing = false;
}
