// One row of the entry table: what a name was last known to be, and how newer knowledge is merged with that.
import type { ObjectDetails, ObjectInfo } from '../../store/driver.js';
import type { Stamp } from './clock.js';

/** Modification times count whole seconds, so details read sooner than this after one may change unnoticed. */
const SETTLING_TIME = 2000;

export interface Entry {
  readonly name: string;
  /** When the request that returned this entry was sent. */
  readonly checked: Stamp;
  readonly present: boolean;
  /** Undefined for a subdirectory. */
  readonly object: ObjectInfo | undefined;
  /** Whether the object's details are as recent as the entry. */
  readonly described: boolean;
  /** Whether the details were read so long after the object's time that any later change gives it another. */
  readonly settled: boolean;
}

/** What a request has found: an object, `true` for a subdirectory, or undefined for nothing. */
export type Finding = ObjectInfo | true | undefined;

export const COLUMNS =
  'name, checked, present, version, size, modified, contentId, storageClass, details, described, settled';

export type Row = [
  name: string,
  checked: Stamp,
  present: number,
  version: string | null,
  size: number | null,
  modified: number | null,
  contentId: string | null,
  storageClass: string | null,
  details: string | null,
  described: number,
  settled: number,
];

const secondOf = ({ modified }: ObjectInfo) => Math.floor(modified / 1000);

/** Details outlive a listing that has none if the version is the same, and stay current if its time is the same too. */
export function entryAfter(old: Entry | undefined, key: string, name: string, checked: Stamp, found: Finding): Entry {
  if (found === undefined || found === true) {
    return { name, checked, present: found === true, object: undefined, described: false, settled: false };
  }
  const { version, size, contentId, storageClass } = found;
  const same = old?.object?.version === version ? old.object : undefined;
  const details = found.details ?? same?.details;
  const object = { key, version, size, modified: Math.floor(found.modified), contentId, storageClass, details };
  if (found.details) {
    const settled = checked / 1000 - found.modified > SETTLING_TIME;
    return { name, checked, present: true, object, described: true, settled };
  }
  const isCurrent = same !== undefined && old?.described === true && old.settled && secondOf(same) === secondOf(found);
  return { name, checked, present: true, object, described: isCurrent, settled: isCurrent };
}

export function rowOf({ name, checked, present, object, described, settled }: Entry): Row {
  return [
    name,
    checked,
    Number(present),
    object?.version ?? null,
    object?.size ?? null,
    object?.modified ?? null,
    object?.contentId ?? null,
    object?.storageClass ?? null,
    object?.details ? JSON.stringify(object.details) : null,
    Number(described),
    Number(settled),
  ];
}

export function entryOf(directory: string, row: Row): Entry {
  const [name, checked, present, version, size, modified, contentId, storageClass, details, described, settled] = row;
  const object =
    version === null
      ? undefined
      : {
          key: directory + name,
          version,
          size: size ?? 0,
          modified: modified ?? 0,
          contentId: contentId ?? undefined,
          storageClass: storageClass ?? undefined,
          details: details === null ? undefined : (JSON.parse(details) as ObjectDetails),
        };
  return { name, checked, present: present === 1, object, described: described === 1, settled: settled === 1 };
}
