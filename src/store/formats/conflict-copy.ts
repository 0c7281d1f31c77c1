// The name of the version that lost when two writers stored one file: `NAME.conflict-HOST-TIME`.
import { hostname } from 'node:os';
import { MAX_NAME_BYTES, nameOf, parentOf } from '../keys.js';

export function conflictKey(key: string): string {
  const time = new Date().toISOString().replace(/[-:.]/g, '');
  const suffix = `.conflict-${hostname().replace(/[^\w-].*/, '')}-${time}`;
  const name = nameOf(key);
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_BYTES - suffix.length));
  return parentOf(key) + name.slice(0, read) + suffix;
}
