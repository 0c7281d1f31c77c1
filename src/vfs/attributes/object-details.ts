import { contentTypeOf } from '../../store/content-type.js';
import type { ObjectHeaders } from '../../store/driver.js';
import { LINEAGE_NAME } from '../../store/formats/lineage.js';
import { ABOUT_OLD_BYTES, formatTime, mtimeOf, nanosecondsOf } from '../../store/formats/posix-metadata.js';
import { isDirectoryKey } from '../../store/keys.js';
import { applyEdits, type Edits } from '../../writeback/file-state.js';
import type { ComposeDetails } from '../../writeback/queue/sender.js';

/** Header edits share `Edits` with metadata, under a prefix that no metadata name can have. */
const HEADER_SIGN = ':';

export function headerEdit(header: keyof ObjectHeaders, value: string | null): Edits {
  return { [HEADER_SIGN + header]: value };
}

function splitEdits(edits: Edits): { ofHeaders: Edits; ofMetadata: Edits } {
  const entries = Object.entries(edits);
  const headers = entries.filter(([name]) => name.startsWith(HEADER_SIGN));
  return {
    ofHeaders: Object.fromEntries(headers.map(([name, value]) => [name.slice(HEADER_SIGN.length), value])),
    ofMetadata: Object.fromEntries(entries.filter((entry) => !headers.includes(entry))),
  };
}

/** In whole seconds, since a listing and a HEAD of one object may differ in the fraction. */
export function modifiedTime(object: { modified: number }): bigint {
  return nanosecondsOf(Math.floor(object.modified / 1000) * 1000);
}

/** Keeps the origin's headers and metadata, except those that describe its old bytes or its old name. */
export const composeDetails: ComposeDetails = ({ key, origin, edits, newBytes }) => {
  const { ofHeaders, ofMetadata } = splitEdits(edits);
  const kept = { ...origin?.details?.headers };
  if (origin && !isDirectoryKey(key) && kept.contentType === contentTypeOf(origin.key)) delete kept.contentType;
  if (newBytes) delete kept.contentEncoding;
  const headers: ObjectHeaders = { contentType: contentTypeOf(key), ...applyEdits(kept, ofHeaders) };

  const outdated = Object.fromEntries(newBytes ? ABOUT_OLD_BYTES.map((name) => [name, null]) : []);
  const metadata = applyEdits(origin?.details?.metadata, { ...ofMetadata, ...outdated, [LINEAGE_NAME]: null });
  // A copy gets a new time from the store, but neither a rename nor a chmod changes a file's mtime.
  if (origin && !isDirectoryKey(key) && mtimeOf(metadata) === undefined) {
    metadata.mtime = formatTime(modifiedTime(origin));
  }
  return { headers, metadata };
};
