// The fields of requests. A path that passes here cannot leave the caller's root.
import { z } from '@hono/zod-openapi';
import { isSafeKey, isSafeName } from '../../index.js';
import { nameOf, parentOf } from '../../store/keys.js';
import { LIMITS } from '../options.js';

const MAX_PATH = 1024;
const MAX_VALUE = 2048;
const MAX_METADATA = 64;

const LEAVES = 'no name may be empty, ".", ".." or reserved';
const UNSAFE =
  'a new name may not be empty, ".", "..", reserved or over 255 bytes, or hold a slash, a backslash or a control';
const asFolder = (path: string) => path.replace(/[^/]$/, '$&/');
const text = z.string().max(MAX_PATH);

/** Other writers may have used any name, so only what could lead out of the root is refused. */
function staysInside(path: string): boolean {
  if (/\0|\p{Cs}|(^|[/\\])\.\.?($|[/\\])/u.test(path)) return false;
  // What is left of each name is ordinary, unless the name is empty or reserved.
  return isSafeKey(path.replace(/[^/]+/g, (name) => name.slice(0, 64).replace(/[^\w.-]/g, '_')));
}

/** A file, or with a final `/` a folder. */
export const path = text.refine(staysInside, LEAVES);
export const pathOrRoot = text.refine((given) => given === '' || staysInside(given), LEAVES);
export const filePath = path.refine((given) => !given.endsWith('/'), 'this takes a file, not a folder');
export const folderPath = path.overwrite(asFolder);
export const folderOrRoot = pathOrRoot.overwrite(asFolder);
export const folder = folderOrRoot.default('');
export const name = text.refine(isSafeName, UNSAFE);

/** For a path that may not exist yet. */
export const fresh = (schema: z.ZodString) => schema.refine((given) => given === '' || isSafeKey(given), UNSAFE);

/** A copy or a move makes no unsafe name, but may keep one. */
export const transfer = <Item extends z.ZodType<{ from: string; to: string }>>(item: Item) =>
  item.refine(({ from, to }) => isSafeKey(nameOf(from) === nameOf(to) ? `${parentOf(to)}_` : to), UNSAFE);

export const displayName = text.regex(/^[^\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]+$/u, 'use text with no controls');
export const searchText = text.min(1);

/** A version, a cursor, an id or a ticket. */
export const opaque = z.string().min(1).max(65_536);

export const yes = z.boolean().optional();
export const yesInQuery = z.stringbool().optional().meta({ type: 'boolean' });
export const order = z.enum(['asc', 'desc']).optional();
export const countUpTo = (most: number) => z.coerce.number().int().min(1).max(most);
export const paging = { cursor: opaque.optional(), limit: countUpTo(LIMITS.page).default(200) };
export const offsetPaging = { ...paging, cursor: z.coerce.number().int().min(0).default(0) };
export const expiresIn = countUpTo(LIMITS.expiresIn).default(3600).describe('Seconds');
export const member = text.optional().describe('The member of a pool');

export const items = <Item extends z.ZodType>(item: Item) => z.array(item).min(1).max(LIMITS.batch);

export const headerValue = z
  .string()
  .max(MAX_VALUE)
  .regex(/^[ -~]*$/, 'use printable ASCII');
export const metadataValue = z
  .string()
  .max(MAX_VALUE)
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'use text with no controls');

export const headers = <Value extends z.ZodType>(value: Value) => ({
  contentType: value.optional(),
  cacheControl: value.optional(),
  contentDisposition: value.optional(),
  contentEncoding: value.optional(),
  contentLanguage: value.optional(),
  expires: value.optional(),
});

/** A mount reads these as a file's type, owner, mode and times. A caller could otherwise plant a symlink in it. */
export const isMountMetadata = (name: string) =>
  /^(bucketmount.*|mode|[ug]id|rdev|[acm]time|xattr|is_symlink|hdi_isfolder|gcsfuse_.*|goog.reserved.*)$/i.test(name);

export const metadata = <Value extends z.ZodType>(value: Value) =>
  z
    .record(z.string().regex(/^[\w.-]{1,128}$/), value, 'use an object whose names have only letters, digits and "_.-"')
    .refine((given) => Object.keys(given).length <= MAX_METADATA, `use at most ${MAX_METADATA} entries`)
    .refine((given) => !Object.keys(given).some(isMountMetadata), 'names such as mode and uid are kept for mounts')
    .optional();
