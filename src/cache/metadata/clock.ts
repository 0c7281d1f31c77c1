/** Microseconds since the epoch. No two are equal, so stamps also order cache updates. */
export type Stamp = number;

let latest = 0;

export function stamp(): Stamp {
  latest = Math.max(latest + 1, Math.floor((performance.timeOrigin + performance.now()) * 1000));
  return latest;
}
