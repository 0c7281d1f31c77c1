import type { Call, Driver, SignedLink } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { hasPathTricks, isDirectoryKey } from '../store/keys.js';
import { cannotSign, encodeStrictly } from '../store/links.js';
import { requireHeaderText } from './details.js';

export interface LinkSettings {
  seconds: number;
  upload?: boolean;
  contentType?: string;
  downloadName?: string;
}

/** RFC 6266: an ASCII fallback name for old clients, then the exact name, percent-encoded. */
function attachment(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  const exact = plain === name ? '' : `; filename*=UTF-8''${encodeStrictly(Buffer.from(name).toString())}`;
  return `attachment; filename="${plain}"${exact}`;
}

function requireLinkable(key: string): void {
  if (hasPathTricks(key)) throw new StoreError('invalid', 'a client would take a link to this key for another path');
}

export function plainLink(driver: Driver, key: string): string {
  if (!driver.publicUrl) throw new StoreError('unsupported', 'the store has no public address: give it a public-url');
  requireLinkable(key);
  driver.guard?.check('read', key);
  return driver.publicUrl(key);
}

export async function signedLink(driver: Driver, key: string, settings: LinkSettings, call: Call): Promise<SignedLink> {
  const { seconds, upload, contentType, downloadName } = settings;
  if (!driver.sign) throw cannotSign('only S3, GCS and Azure have them');
  if (isDirectoryKey(key)) throw new StoreError('invalid', 'a link is to a file, and this names a directory');
  if (upload && downloadName) throw new StoreError('invalid', 'an upload link has no download name');
  if (!Number.isSafeInteger(seconds) || seconds < 1) throw new StoreError('invalid', 'a link lasts a second or more');
  requireLinkable(key);
  requireHeaderText('the content type', contentType);
  const contentDisposition = downloadName && attachment(downloadName);
  return driver.sign(key, { method: upload ? 'PUT' : 'GET', seconds, contentType, contentDisposition }, call);
}
