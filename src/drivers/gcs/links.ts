// Signed links, which go to the XML API.
import type { LinkedWrite, LinkRequest, SignedLink } from '../../store/driver.js';
import { cannotSign, headersOfDetails, requireWithinWeek } from '../../store/links.js';
import type { Encryption } from '../settings.js';
import type { GcsClient } from './client.js';
import { linkedPartKey } from './uploads.js';

function headersOfWrite({ details, expect, choices, size, part }: LinkedWrite, storageClass?: string) {
  const length = size !== undefined && { 'x-goog-content-length-range': `${size},${size}` };
  if (part) return { ...length };
  const chosenClass = choices?.storageClass ?? storageClass;
  return {
    ...length,
    ...headersOfDetails(details, 'x-goog-meta-'),
    ...(expect !== undefined && { 'x-goog-if-generation-match': expect ?? '0' }),
    ...(chosenClass && { 'x-goog-storage-class': chosenClass }),
    ...(choices?.acl && { 'x-goog-acl': choices.acl }),
  };
}

export async function sign(
  client: GcsClient,
  key: string,
  link: LinkRequest,
  settings: Encryption & { storageClass?: string },
): Promise<SignedLink> {
  requireWithinWeek(link, 'Google Cloud Storage');
  if (!client.credentials) throw cannotSign('it was opened with no credentials');
  if (settings.customerKey) throw cannotSign("a link's user would need the encryption key");
  const { method, seconds, contentType, contentDisposition, versionId, write } = link;
  const isUpload = method === 'PUT';
  const { kmsKey } = settings;
  const headers = {
    ...(isUpload && kmsKey && { 'x-goog-encryption-kms-key-name': kmsKey }),
    ...(isUpload && contentType && { 'content-type': contentType }),
    ...(write && headersOfWrite(write, settings.storageClass)),
  };
  const now = Date.now();
  const [url] = await client
    .bucket()
    .file(write?.part ? linkedPartKey({ key, id: write.part.id }, write.part.number) : key, { generation: versionId })
    .getSignedUrl({
      version: 'v4',
      host: client.endpoint,
      queryParams: client.userProject === undefined ? undefined : { userProject: client.userProject },
      accessibleAt: now,
      expires: now + seconds * 1000,
      ...(isUpload
        ? { action: 'write', extensionHeaders: headers }
        : { action: 'read', responseType: contentType, responseDisposition: contentDisposition }),
    })
    .catch((error: unknown) => {
      throw cannotSign(`that takes a service account (${(error as Error).message.split('\n')[0] ?? ''})`);
    });
  return { url, headers };
}
