import type { ObjectInfo } from './driver.js';

/**
 * Whether two content ids match. A composite gives several, separated by spaces, to an object that has moved between
 * members.
 */
export function shareContentId(a: string | undefined, b: string | undefined): boolean {
  if (a === undefined || b === undefined) return false;
  return a === b || a.split(' ').some((name) => b.split(' ').includes(name));
}

/** Whether the store shows two versions to hold the same bytes. */
export function sameBytes(a: ObjectInfo, b: ObjectInfo): boolean {
  if (a.size !== b.size) return false;
  if (a.size === 0 || a.version === b.version || shareContentId(a.contentId, b.contentId)) return true;
  return shareContentId(a.version, b.contentId) || shareContentId(a.contentId, b.version);
}
