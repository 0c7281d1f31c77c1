// A rename copies an object, and the copy gets a new time from the store. A renamed directory lists its files' mtimes on
// its marker. Any other file must record its own, which other mounts show only if its directory is marked.
import { LRUCache } from 'lru-cache';
import type { MetadataCache } from '../../cache/metadata/metadata-cache.js';
import type { Driver, ObjectInfo } from '../../store/driver.js';
import { fitted } from '../../store/formats/details.js';
import { isMark } from '../../store/formats/directory-mark.js';
import {
  decodeMovedTimes,
  encodeMovedTimes,
  idBeforeCopy,
  idIn,
  idOfVersion,
  MOVED_TIMES_NAME,
  type MovedTimes,
} from '../../store/formats/moved-times.js';
import { mtimeOf, nanosecondsOf, type Metadata } from '../../store/formats/posix-metadata.js';
import { nameOf, parentOf } from '../../store/keys.js';
import type { Writeback } from '../../writeback/api.js';
import { FileState } from '../../writeback/file-state.js';
import type { ComposeDetails } from '../../writeback/queue/sender.js';
import type { NodeTable } from '../node-table.js';
import type { VolumeSettings } from '../volume-api.js';
import { composeDetails, modifiedTime } from './object-details.js';

/** Milliseconds. A directory that has no marker object is slower to get one, so that the bucket stays plain. */
const JUST_MADE = { withMarker: 2000, withoutMarker: 600_000 };
/** Of the 2 KB of metadata that S3 allows, this leaves room for the directory's own attributes. */
const LONGEST_LIST = 1500;
const NO_TIMES: MovedTimes = new Map();
const decoded = new LRUCache<string, MovedTimes>({ max: 64, memoMethod: decodeMovedTimes });

interface Markers {
  metadataCache: MetadataCache;
  writeback: Writeback;
}

/** A file, and the object that has its bytes. During a rename their keys differ. */
type Moving = Pick<FileState, 'key' | 'origin'>;

const millisecondsOf = (time: bigint) => Number(time / 1_000_000n);

/**
 * Whether other mounts must be told a renamed file's mtime. One that is moved into place as soon as it is made has no
 * other time to keep. `isAlone` is false if it moves with its directory.
 */
export function needsMarkForTime(file: FileState, { hasMarker, isAlone }: Record<'hasMarker' | 'isAlone', boolean>) {
  const { origin, metadata = {}, revision, isDirty } = file;
  if (!origin || isDirty) return false;
  const recorded = mtimeOf(metadata);
  // As an editor saves: under a temporary name, and then over the file.
  const isSave = isAlone && revision > 0;
  if (!isSave && (hasMarker || recorded !== undefined)) return true;
  const mtime = recorded ?? nanosecondsOf(origin.modified);
  return mtime < nanosecondsOf(Date.now() - (hasMarker ? JUST_MADE.withMarker : JUST_MADE.withoutMarker));
}

function markerMetadata({ metadataCache, writeback }: Markers, directory: string): Metadata | undefined {
  return (
    writeback.pending.get(directory)?.file?.metadata ?? metadataCache.entryAt(directory)?.object?.details?.metadata
  );
}

function timesIn(metadata: Metadata | undefined): MovedTimes {
  const text = metadata?.[MOVED_TIMES_NAME];
  return text === undefined ? NO_TIMES : decoded.memo(text);
}

function listedTime(metadata: Metadata | undefined, key: string, object: ObjectInfo): bigint | undefined {
  const times = timesIn(metadata);
  const time = times.get(idIn(times, nameOf(key), object) ?? '');
  return time === undefined ? undefined : nanosecondsOf(time);
}

/** The mtime that a file had before its directory was renamed, if the marker lists it. */
export function movedTimeOf(deps: Markers, { key, origin }: Moving): bigint | undefined {
  const at = (place: string) => origin && listedTime(markerMetadata(deps, parentOf(place)), place, origin);
  return origin && origin.key !== key ? (at(origin.key) ?? at(key)) : at(key);
}

/** `composeDetails`, where an object that records no mtime is given the one that its directory lists. */
export function composeKeepingTime(deps: Markers, write: Parameters<ComposeDetails>[0]) {
  const time = movedTimeOf(deps, write);
  if (!write.origin || time === undefined) return composeDetails(write);
  return composeDetails({ ...write, origin: { ...write.origin, modified: millisecondsOf(time) } });
}

/** Lists the mtimes of a directory's files on its marker, before they are renamed. False if they do not fit. */
export function listTimes(deps: Markers & { store: Driver }, marker: FileState, files: FileState[]): boolean {
  const { key, metadata } = marker;
  const times = new Map<string, number>();
  for (const file of files) {
    const { origin } = file;
    if (!origin) continue;
    const time = mtimeOf(file.metadata ?? {}) ?? listedTime(metadata, file.key, origin) ?? movedTimeOf(deps, file);
    times.set(idBeforeCopy(nameOf(file.key), origin), millisecondsOf(time ?? modifiedTime(origin)));
  }
  const entry = { [MOVED_TIMES_NAME]: encodeMovedTimes(times) };
  const whole = composeDetails({ key, origin: marker.origin, edits: { ...marker.edits, ...entry }, newBytes: false });
  const fits =
    entry[MOVED_TIMES_NAME].length <= LONGEST_LIST && fitted(deps.store, key, whole, [MOVED_TIMES_NAME]) === whole;
  if (fits) marker.edit(entry);
  return fits;
}

/** Whether the copy of a renamed file must record its mtime: no marker lists it, and some mount would show it. */
export function needsOwnTime(
  deps: Markers & { settings: VolumeSettings; store: Driver; nodes: NodeTable },
  { key, origin }: Moving,
): boolean {
  const marker = markerMetadata(deps, parentOf(key));
  if (!origin || listedTime(marker, key, origin) !== undefined) return false;
  const { bareMarkers = false, addsMarkers = false } = deps.store.capabilities;
  const hasNoHint = bareMarkers || addsMarkers || parentOf(key) === '';
  const isAskedFor = hasNoHint || isMark(marker) || deps.settings.attributes === 'always';
  return isAskedFor || origin.details !== undefined || deps.nodes.at(key) !== undefined;
}

function rewrite({ metadataCache, writeback }: Markers, directory: string, times: MovedTimes): void {
  const change = writeback.pending.get(directory);
  if (change?.intent.kind === 'delete') return;
  const marker = change?.file ?? new FileState(directory, metadataCache.entryAt(directory)?.object);
  marker.edit({ [MOVED_TIMES_NAME]: times.size > 0 ? encodeMovedTimes(times) : null });
  writeback.store(marker, 'trailing');
}

/** Under SSE-KMS, and for an object in parts, a copy has an ETag that was not known when its time was listed. */
export function noteCopy(deps: Markers, from: ObjectInfo, to: ObjectInfo): void {
  const [directory, name] = [parentOf(to.key), nameOf(to.key)];
  const times = timesIn(markerMetadata(deps, directory));
  const listed = from.key === to.key ? undefined : idIn(times, name, from);
  if (listed === undefined || idIn(times, name, to) !== undefined) return;
  rewrite(deps, directory, new Map([...times].map(([id, time]) => [id === listed ? idOfVersion(name, to) : id, time])));
}

/** The markers at or below a directory whose lists of times the bucket has yet to get. */
export function pendingLists({ writeback }: Markers, directory: string): FileState[] {
  return writeback.pending.below(directory).flatMap(({ file }) => (file?.edits[MOVED_TIMES_NAME] ? [file] : []));
}

/** A file that is written again with the same bytes has the same id, and must not show its old time. */
export function noteWrite(deps: Markers, object: ObjectInfo): void {
  const directory = parentOf(object.key);
  const times = timesIn(markerMetadata(deps, directory));
  const listed = idIn(times, nameOf(object.key), object);
  const own = listed === undefined ? undefined : mtimeOf(object.details?.metadata ?? {});
  if (own === undefined || millisecondsOf(own) <= (times.get(listed ?? '') ?? Infinity)) return;
  rewrite(deps, directory, new Map([...times].filter(([id]) => id !== listed)));
}
