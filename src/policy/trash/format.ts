// The keys of the trash, as docs/formats.md gives them. A listing says all there is to know, with no request per entry.
import { createHash } from 'node:crypto';
import type { ObjectInfo } from '../../store/driver.js';
import { TRASH_PREFIX } from '../../store/formats/reserved.js';

export interface TrashEntry {
  /** The directory in whose trash it lies. */
  root: string;
  /** Where the file was, from the store's root. */
  path: string;
  /** Of the version that was kept. A deletion that is repeated after a crash gives the same one. */
  id: string;
  /** Milliseconds since the epoch. `expires` may be Infinity. */
  deleted: number;
  expires: number;
  object: ObjectInfo;
}

const ENTRY = /^(.+)\/(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\d\.\d{3}Z)_(\d+|forever)_([\da-f]{16})$/s;

/** `root` is the directory whose trash it is, and lies above the key. */
export function trashKeyOf(
  root: string,
  { key, version, modified }: ObjectInfo,
  deleted: number,
  retention: number,
): string {
  const time = new Date(deleted).toISOString().replace(/[-:]/g, '');
  const seconds = retention === Infinity ? 'forever' : Math.ceil(retention / 1000);
  const id = createHash('sha256').update(`${key}\n${version}\n${modified}`).digest('hex').slice(0, 16);
  return `${root}${TRASH_PREFIX}${key.slice(root.length)}/${time}_${seconds}_${id}`;
}

/** Undefined for an object that is not an entry, which is then left alone. */
export function entryOf(root: string, object: ObjectInfo): TrashEntry | undefined {
  const [, path, year, month, dayAndHour, minute, second, kept, id] =
    ENTRY.exec(object.key.slice(root.length + TRASH_PREFIX.length)) ?? [];
  const deleted = Date.parse(`${[year, month, dayAndHour].join('-')}:${[minute, second].join(':')}`);
  if (path === undefined || id === undefined || Number.isNaN(deleted)) return undefined;
  return {
    root,
    path: root + path,
    id,
    deleted,
    expires: kept === 'forever' ? Infinity : deleted + Number(kept) * 1000,
    object,
  };
}
