// What a container can hold, and which names a URL would turn into the name of another blob.
import { KiB } from '../../support/units.js';
import type { ObjectDetails } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';

const MAX_NAME_LENGTH = 1024;
/** The hierarchical limit is 63, and counts the account and the container. */
const MAX_SEGMENTS = { flat: 254, hierarchical: 61 };
const MAX_METADATA_BYTES = 8 * KiB;

/** URLs lose `.` and `..` segments, and the service reads `\` as `/` and drops a final dot. */
const MISADDRESSED = /^$|^\/|(^|\/)\.\.?\/|\.$|\\|\p{Surrogate}/u;
const UNSTORABLE = /\.\/|[\p{Cc}\uFFFE\uFFFF]/u;

function refusal(key: string): StoreError {
  return new StoreError(
    'invalid',
    `Azure Blob Storage cannot hold the name ${JSON.stringify(key)}: ` +
      'no part of it may be empty, end in a dot, or have a backslash or a control character',
  );
}

export function isAddressable(name: string): boolean {
  return !MISADDRESSED.test(name);
}

export function requireAddressable(name: string): void {
  if (!isAddressable(name)) throw refusal(name);
}

export function validateKey(key: string, isHierarchical: boolean): void {
  const maxSegments = isHierarchical ? MAX_SEGMENTS.hierarchical : MAX_SEGMENTS.flat;
  if (key.length > MAX_NAME_LENGTH || key.replace(/\/$/, '').split('/').length > maxSegments) {
    throw new StoreError(
      'key-too-long',
      `Azure Blob Storage takes names of at most ${MAX_NAME_LENGTH} characters and ${maxSegments} levels`,
    );
  }
  if (!isAddressable(key) || UNSTORABLE.test(key) || (isHierarchical && key.includes('//'))) throw refusal(key);
}

export function validateDetails({ headers, metadata }: ObjectDetails): void {
  const entries = Object.entries(metadata);
  if (Buffer.byteLength(entries.flat().join('')) > MAX_METADATA_BYTES) {
    throw new StoreError('metadata-too-large', `Azure Blob Storage takes ${MAX_METADATA_BYTES} bytes of metadata`);
  }
  for (const [name, value] of [...entries, ...Object.entries<string | undefined>({ ...headers })]) {
    if (/^[a-z_]\w*$/i.test(name) && /^[ -~]*$/.test(value ?? '')) continue;
    throw new StoreError(
      'invalid',
      `Azure Blob Storage cannot hold ${JSON.stringify(name)}: ` +
        'a name is letters, digits and underscores with no digit first, and a value is printable ASCII',
    );
  }
}
