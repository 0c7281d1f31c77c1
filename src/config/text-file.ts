// Reads a small text file in whatever form an editor saved it.
import { closeSync, openSync, readSync } from 'node:fs';
import { MiB } from '../support/units.js';
import { UserError } from '../support/user-error.js';

const MAX_SIZE = MiB;

/** Stops one byte past the limit. The size is found by reading, since a pipe or a device has none to ask for. */
function readBounded(path: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_SIZE + 1);
  const fd = openSync(path, 'r');
  try {
    for (let size = 0; size <= MAX_SIZE;) {
      const count = readSync(fd, bytes, size, bytes.length - size, null);
      if (count === 0) return bytes.subarray(0, size);
      size += count;
    }
  } finally {
    closeSync(fd);
  }
  return bytes;
}

/** Without a byte-order mark, UTF-16 shows by the zero in its first character, which in TOML is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** What cannot be decoded becomes U+FFFD, which does no harm in a comment. Lines end in `\n`. */
export function decodeText(bytes: Buffer, name: string): string {
  if (bytes.length > MAX_SIZE)
    throw new UserError(`${name} is over 1 MiB, which no config file is. Name the right file`);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (text.includes('\0')) throw new UserError(`${name} is not text in UTF-8 or UTF-16. Save it as UTF-8`);
  return text.replace(/^\uFEFF+/, '').replace(/\r+\n?/g, '\n');
}

export function readTextFile(path: string): string {
  try {
    return decodeText(readBounded(path), path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === undefined) throw error;
    throw new UserError(`Cannot read the config file ${path} (${code})`);
  }
}
