// CRCs of bulk data. Node's zlib does 2 GB/s, and an addon that uses the processor's instructions three times that.
import { createRequire } from 'node:module';
import { crc32 as zlibCrc32 } from 'node:zlib';
import { MiB } from './units.js';

export type Crc = (bytes: Uint8Array, before: number) => number;

/** Loading the addon takes as long as zlib does for this many bytes. */
const WORTH_LOADING = 24 * MiB;

let addon: { crc32?: Crc; crc32c?: Crc } | undefined;
let summed = 0;

/** It is an optional dependency, with no build for some platforms. */
function loadAddon(): NonNullable<typeof addon> {
  try {
    return (addon ??= createRequire(import.meta.url)('@node-rs/crc32') as NonNullable<typeof addon>);
  } catch {
    return (addon = {});
  }
}

export function crc32(bytes: Uint8Array, before = 0): number {
  // Some versions of Node reset the sum when they are given an empty buffer.
  if (bytes.length === 0) return before;
  summed += bytes.length;
  return ((summed > WORTH_LOADING && loadAddon().crc32) || zlibCrc32)(bytes, before);
}

export function nativeCrc32c(): Crc | undefined {
  return loadAddon().crc32c;
}
