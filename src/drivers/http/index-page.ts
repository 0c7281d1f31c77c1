// Finds a directory's entries among the links of its index page.
import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';
import { Parser } from 'htmlparser2';
import { StoreError } from '../../store/errors.js';
import { MiB } from '../../support/units.js';
import { shown, type Answer } from './site.js';

const MAX_PAGE_SIZE = 32 * MiB;
const DECODERS = new Map([
  ...['gzip', 'x-gzip', 'deflate'].map((name) => [name, promisify(unzip)] as const),
  ['br', promisify(brotliDecompress)],
]);

/** A static site sends a page as it is stored, whatever encodings the request accepts. */
export async function textOf({ headers, body, url }: Answer): Promise<string> {
  const encodings =
    headers
      .get('content-encoding')
      ?.toLowerCase()
      .match(/[^,\s]+/g) ?? [];
  for (const encoding of encodings.filter((name) => name !== 'identity').reverse()) {
    const unreadable = (reason: string) => `the index page ${shown(url)} is encoded with ${encoding}, ${reason}`;
    const decode = DECODERS.get(encoding);
    if (!decode) throw new StoreError('unsupported', unreadable('which is not supported'));
    body = await decode(body, { maxOutputLength: MAX_PAGE_SIZE }).catch((cause: unknown) => {
      throw new StoreError('invalid', unreadable('and is damaged or too large'), { cause });
    });
  }
  return body.toString();
}

/** Each entry once. A subdirectory's name ends in `/`. Links that lead anywhere but one level down are ignored. */
export function namesInIndex(html: string, page: URL): string[] {
  const directory = segmentsOf(page)?.slice(0, -1) ?? [];
  const names = new Set<string>();
  const onopentag = (tag: string, { href }: Partial<Record<string, string>>) => {
    if (tag !== 'a' || href === undefined || !URL.canParse(href, page.href)) return;
    const link = new URL(href, page);
    const segments = link.origin === page.origin ? segmentsOf(link) : undefined;
    if (!segments || directory.some((segment, depth) => segment !== segments[depth])) return;
    const [name, ...rest] = segments.slice(directory.length);
    if (!name || name.includes('/') || name.includes('\0')) return;
    if (rest.length === 0) names.add(name);
    else if (rest.length === 1 && rest[0] === '') names.add(`${name}/`);
  };
  new Parser({ onopentag }).end(html);
  return [...names].filter((name) => !names.has(`${name}/`));
}

/** Decoded, since servers differ in what they escape. Undefined if the path is not UTF-8. */
function segmentsOf(url: URL): string[] | undefined {
  try {
    return url.pathname.split('/').map(decodeURIComponent);
  } catch {
    return undefined;
  }
}
