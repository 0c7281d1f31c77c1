// Remembers which names a listing has given out, in eight bytes each. The last name would not do: not every store
// lists in order, and a file may be held back for the directory that could hide it.

/** 53 bits of two FNV-style sums, so that a million names are unlikely to hold one collision. */
export function digestOfName(name: string): number {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let at = 0; at < name.length; at++) {
    low = Math.imul(low ^ name.charCodeAt(at), 0x01000193);
    high = Math.imul(high ^ (high >>> 15) ^ name.charCodeAt(at), 0x85ebca6b);
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

export function packDigests(entries: readonly { name: string }[]): string {
  return Buffer.from(Float64Array.from(entries, ({ name }) => digestOfName(name)).buffer).toString('base64');
}

export function unpackDigests(packed: string): Float64Array {
  return new Float64Array(Uint8Array.from(Buffer.from(packed, 'base64')).buffer);
}
