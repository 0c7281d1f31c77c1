// The mtimes of a renamed directory's files, as one metadata entry on its marker. A copy gets a new time from the store,
// and to add one to its own metadata would take a HEAD for the rest. docs/formats.md gives the format.
import { createHash } from 'node:crypto';
import type { ObjectInfo } from '../driver.js';
import { untagged } from '../member-tags.js';

export const MOVED_TIMES_NAME = 'bucketmounttimes';

const FORMAT = '1';
const ID_LENGTH = 5;
const GROUP = new RegExp(`^(-?[0-9a-z]{1,10}):((?:[\\w-]{${ID_LENGTH}})+)$`);

/** Milliseconds since the epoch, by the id of a name and its bytes. */
export type MovedTimes = ReadonlyMap<string, number>;

function hashOf(name: string, bytes: string): string {
  return createHash('sha256').update(`${name}/${bytes}`).digest('base64url').slice(0, ID_LENGTH);
}

/** The id that a copy is expected to have too. */
export function idBeforeCopy(name: string, { contentId, version }: ObjectInfo): string {
  return hashOf(name, contentId ?? untagged(version));
}

export function idOfVersion(name: string, { version }: ObjectInfo): string {
  return hashOf(name, untagged(version));
}

/** The id under which the object has a time, if it has one. */
export function idIn(times: MovedTimes, name: string, object: ObjectInfo): string | undefined {
  if (times.size === 0) return undefined;
  const id = idBeforeCopy(name, object);
  return times.has(id) ? id : [idOfVersion(name, object)].find((other) => times.has(other));
}

export function encodeMovedTimes(times: MovedTimes): string {
  let [text, last]: [string, number?] = [FORMAT];
  for (const [id, time] of [...times].sort(([, a], [, b]) => a - b)) {
    text += time === last ? id : ` ${(time - (last ?? 0)).toString(36)}:${id}`;
    last = time;
  }
  return text;
}

/** An entry in any other form has no times. */
export function decodeMovedTimes(text: string): MovedTimes {
  const [format, ...groups] = text.split(' ');
  const times = new Map<string, number>();
  let time = 0;
  for (const group of groups) {
    const [, step, ids] = GROUP.exec(group) ?? [];
    if (format !== FORMAT || !step || !ids) return new Map();
    time += parseInt(step, 36);
    for (let at = 0; at < ids.length; at += ID_LENGTH) times.set(ids.slice(at, at + ID_LENGTH), time);
  }
  return times;
}
