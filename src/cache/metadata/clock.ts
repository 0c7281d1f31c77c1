/** Microseconds since the epoch. No two are equal, so they also say which of two pieces of knowledge is the later. */
export type Stamp = number;

let latest = 0;

export function stamp(): Stamp {
  latest = Math.max(latest + 1, Math.floor((performance.timeOrigin + performance.now()) * 1000));
  return latest;
}
