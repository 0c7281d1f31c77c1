// How `ls` and `find` show an entry.
import { statOf } from '../../objects/details.js';
import type { Location } from '../../objects/location.js';
import { isObject, type Entry } from '../../objects/selection.js';
import { isDirectoryKey } from '../../store/keys.js';
import { formatSize } from '../output.js';

const SIZE_WIDTH = 13;
const TIME_WIDTH = 20;

export const formatTime = (time: number) => new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');

export const recordOf = (at: Location, entry: Entry) => ({ path: at.show(entry.key), ...statOf(entry) });

export function sizeColumn(bytes: number | undefined, humanReadable = false): string {
  return (bytes === undefined ? '-' : humanReadable ? formatSize(bytes) : String(bytes)).padStart(SIZE_WIDTH);
}

export function longLine(entry: Entry, name: string, humanReadable?: boolean): string {
  const file = isObject(entry) && !isDirectoryKey(entry.key) ? entry : undefined;
  const size = sizeColumn(file?.size, humanReadable);
  const time = (file ? formatTime(file.modified) : '-').padStart(TIME_WIDTH);
  return `${size}  ${time}  ${name}${file?.storageClass ? `  (${file.storageClass})` : ''}`;
}
