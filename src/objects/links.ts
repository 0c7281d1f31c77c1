// Plain and signed links to one file.
import type { Call, Driver, LinkedWrite, LinkRequest, SignedLink } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { hasPathTricks, isDirectoryKey } from '../store/keys.js';
import { cannotSign, encodeStrictly } from '../store/links.js';
import { requireHeaderText } from './details.js';

export interface LinkSettings extends Omit<LinkRequest, 'method'> {
  upload?: boolean;
  downloadName?: string;
}

/** RFC 6266: an ASCII fallback name for old clients, then the exact name, percent-encoded. */
export function contentDisposition(name: string, type: 'attachment' | 'inline' = 'attachment'): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  const exact = plain === name ? '' : `; filename*=UTF-8''${encodeStrictly(Buffer.from(name).toString())}`;
  return `${type}; filename="${plain}"${exact}`;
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

/** Whether the link must say something that a plain one cannot. */
export function needsSignature(settings: Partial<LinkSettings>): boolean {
  const { upload, contentType, contentDisposition, downloadName, versionId } = settings;
  return [upload, contentType, contentDisposition, downloadName, versionId].some(Boolean);
}

function requireLinkedWrite(driver: Driver, key: string, { details, size }: LinkedWrite): void {
  driver.validate(key, details);
  for (const [name, value] of Object.entries(details.metadata)) requireHeaderText('metadata in a link', name + value);
  if (size !== undefined && !(Number.isSafeInteger(size) && size >= 0)) {
    throw new StoreError('invalid', 'size takes a whole number of bytes');
  }
}

export async function signedLink(driver: Driver, key: string, settings: LinkSettings, call: Call): Promise<SignedLink> {
  const { seconds, upload, contentType, downloadName, versionId, write } = settings;
  if (isDirectoryKey(key)) throw new StoreError('invalid', 'a link is to a file, and this names a directory');
  if (upload && downloadName) throw new StoreError('invalid', 'an upload link has no download name');
  if (!Number.isSafeInteger(seconds) || seconds < 1) throw new StoreError('invalid', 'a link lasts a second or more');
  if (write) requireLinkedWrite(driver, key, write);
  if (!driver.sign) throw cannotSign('only S3, GCS and Azure have them');
  if (versionId !== undefined && !driver.listVersions) throw cannotSign('it keeps no versions to link to');
  requireLinkable(key);
  const disposition = downloadName ? contentDisposition(downloadName) : settings.contentDisposition;
  requireHeaderText('the content type', contentType);
  requireHeaderText('the content disposition', disposition);
  const method = upload ? 'PUT' : 'GET';
  const request = { method, seconds, contentType, contentDisposition: disposition, versionId, write } as const;
  const link = await driver.sign(key, request, call);
  if (write && link.enforcesCondition === undefined)
    throw cannotSign('its driver puts no conditions or headers in them');
  return link;
}
