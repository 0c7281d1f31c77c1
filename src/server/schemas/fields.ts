// The fields of requests. A path that passes here cannot leave the caller's root.
import { z } from '@hono/zod-openapi';
import { isSafeKey, isSafeName } from '../../index.js';
import { LIMITS } from '../options.js';

const MAX_PATH = 1024;
const MAX_VALUE = 2048;
const MAX_METADATA = 64;

const UNSAFE =
  'no name may be empty, ".", "..", reserved or over 255 bytes, or hold a backslash or a control character';
const asFolder = (path: string) => path.replace(/[^/]$/, '$&/');
const text = z.string().max(MAX_PATH);

/** A file, or with a final `/` a folder. */
export const path = text.refine(isSafeKey, UNSAFE);
export const pathOrRoot = text.refine((given) => given === '' || isSafeKey(given), UNSAFE);
export const filePath = path.refine((given) => !given.endsWith('/'), 'this takes a file, not a folder');
export const folderPath = path.overwrite(asFolder);
export const folderOrRoot = pathOrRoot.overwrite(asFolder);
export const folder = folderOrRoot.default('');
export const name = text.refine(isSafeName, `${UNSAFE} or a slash`);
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
