// Tiers and pools are the same union driver, and differ only in their `Layout`: which member takes a write, and which
// copy of a key wins.
import { isDeepStrictEqual } from 'node:util';
import type {
  Call,
  Capabilities,
  DescribedObject,
  Driver,
  ObjectDetails,
  ObjectInfo,
  UploadChoices,
} from '../../store/driver.js';
import { isDirectoryKey } from '../../store/keys.js';
import { sameBytes } from '../../store/versions.js';
import type { Log } from '../../support/log.js';
import { allFinished, ignore } from '../../support/promises.js';
import type { Distinctness } from './distinctness.js';
import { headIfAny, type Member } from './member.js';
import type { Provenance } from './provenance.js';

/** What is about to be written. */
export interface PlacementRequest {
  key: string;
  details?: ObjectDetails;
  choices?: UploadChoices;
  /** Where the key is now. */
  holder?: Member;
  /** For a copy, where its source is. */
  source?: Member;
}

export interface Layout {
  readonly members: readonly Member[];
  readonly capabilities: Capabilities;
  readonly provenance: Provenance;
  readonly distinctness: Distinctness;
  readonly log: Log;
  /** How long, in milliseconds, to wait for a member whose answer is not needed. */
  readonly memberTimeout: number;
  /** Which copy counts where members hold the same file. Of a directory's markers it is always the first. */
  readonly winner: 'first' | 'newest';
  /** How long, in milliseconds, a file that moves between members is on both. Infinite if none moves. */
  readonly overlap: number;
  /** Where files move: waits for the copies of these keys that are about to land, and gives their nonces. */
  awaitMoves?(keys: string[], call?: Call): Promise<Set<string>>;
  validate: Driver['validate'];
  /** Chooses a member and writes to it, through the driver that it gives. It may then try another. */
  place<T>(request: PlacementRequest, write: (member: Member, driver: Driver) => Promise<T>): Promise<T>;
}

export interface Replica {
  member: Member;
  object: DescribedObject;
}

export function firstWins(layout: Layout, key: string): boolean {
  return layout.winner === 'first' || isDirectoryKey(key);
}

/** For a stable sort of copies that are in the order of their members. A HEAD and a listing agree only on seconds. */
export function byRank(layout: Layout, a: ObjectInfo, b: ObjectInfo): number {
  return firstWins(layout, a.key) ? 0 : Math.floor(b.modified / 1000) - Math.floor(a.modified / 1000);
}

/** On S3 a change of metadata keeps the version. */
export function isUnchanged(before: DescribedObject, now: DescribedObject | undefined): boolean {
  return now?.version === before.version && isDeepStrictEqual(now.details, before.details);
}

export function isCopyOf({ provenance }: Layout, a: ObjectInfo, b: ObjectInfo): boolean {
  return sameBytes(provenance.present(a), provenance.present(b));
}

export function memberFor({ members }: Layout, tagged: string): Member | undefined {
  return members.find(({ tag }) => tagged.startsWith(tag));
}

export async function replicaOn(member: Member, key: string, call?: Call): Promise<Replica[]> {
  const object = await headIfAny(member.driver, key, call);
  return object ? [{ member, object }] : [];
}

/**
 * Asks all members at once, and gives the copies of a key with the winner first. For the winner alone it does not wait
 * for members that could not change the answer.
 */
export async function locate(layout: Layout, key: string, wanted: 'winner' | 'all', call?: Call): Promise<Replica[]> {
  const started = performance.now();
  const { members } = layout;
  const looks = members.map((member) => replicaOn(member, key, call));
  if (wanted === 'winner' && firstWins(layout, key)) {
    for (const look of looks) look.catch(ignore);
    for (const look of looks) if ((await look).length > 0) return look;
  }
  const replicas = (await allFinished(looks)).flat();
  if (replicas.length > 0 || performance.now() - started <= layout.overlap) {
    return replicas.sort((a, b) => byRank(layout, a.object, b.object));
  }
  // The HEADs took longer than the overlap, so the file may have moved between them. Ask again one at a time, in an
  // order in which a single move cannot hide it.
  for (const member of [...members, ...members.slice(0, -1)]) {
    const found = await replicaOn(member, key, call);
    if (found.length === 0) continue;
    if (wanted === 'winner') return found;
    return (
      await allFinished(members.map(async (other) => (other === member ? found : replicaOn(other, key, call))))
    ).flat();
  }
  return [];
}
