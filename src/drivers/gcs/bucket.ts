// Signed links, bucket management and object generations.
import type { Call, LinkRequest, SignedLink, VersionPage, VersionRequest } from '../../store/driver.js';
import { cannotSign, requireWithinWeek } from '../../store/links.js';
import type { Encryption } from '../settings.js';
import type { GcsClient } from './client.js';
import { asPage, pagesOf } from './pages.js';
import { describe } from './resources.js';

export async function sign(
  client: GcsClient,
  key: string,
  link: LinkRequest,
  encryption: Encryption,
): Promise<SignedLink> {
  requireWithinWeek(link, 'Google Cloud Storage');
  if (!client.credentials) throw cannotSign('it was opened with no credentials');
  if (encryption.customerKey) throw cannotSign("a link's user would need the encryption key");
  const { method, seconds, contentType, contentDisposition } = link;
  const isUpload = method === 'PUT';
  const { kmsKey } = encryption;
  const extensionHeaders = isUpload && kmsKey ? { 'x-goog-encryption-kms-key-name': kmsKey } : undefined;
  const now = Date.now();
  const [url] = await client
    .bucket()
    .file(key)
    .getSignedUrl({
      version: 'v4',
      host: client.endpoint,
      queryParams: client.userProject === undefined ? undefined : { userProject: client.userProject },
      accessibleAt: now,
      expires: now + seconds * 1000,
      ...(isUpload
        ? { action: 'write', contentType, extensionHeaders }
        : { action: 'read', responseType: contentType, responseDisposition: contentDisposition }),
    })
    .catch((error: unknown) => {
      throw cannotSign(`that takes a service account (${(error as Error).message.split('\n')[0] ?? ''})`);
    });
  return { url, headers: { ...extensionHeaders, ...(isUpload && contentType && { 'content-type': contentType }) } };
}

const bucketsOf = (client: GcsClient) => `${client.endpoint}/storage/v1/b`;

export async function listBuckets(client: GcsClient, call?: Call): Promise<string[]> {
  const project = await client.project();
  const names: string[] = [];
  const fetch = async (pageToken?: string) =>
    asPage(await client.json({ uri: bucketsOf(client), qs: { project, pageToken } }, call));
  for await (const { items = [] } of pagesOf(fetch)) names.push(...items.flatMap(({ name }) => name ?? []));
  return names;
}

export async function createBucket(client: GcsClient, call?: Call): Promise<void> {
  const qs = { project: await client.project() };
  await client.json({ method: 'POST', uri: bucketsOf(client), qs, json: { name: client.bucketName } }, call);
}

export async function deleteBucket(client: GcsClient, call?: Call): Promise<void> {
  await client.send({ method: 'DELETE', uri: client.bucketUri }, call);
}

export async function listVersions(client: GcsClient, request: VersionRequest, call?: Call): Promise<VersionPage> {
  const qs = { prefix: request.prefix, pageToken: request.cursor, versions: true };
  const page = asPage(await client.json({ uri: `${client.bucketUri}/o`, qs }, call));
  const versions = (page.items ?? []).map((resource) => {
    const object = describe(resource);
    // Emulators give a live generation the zero time.
    return { ...object, versionId: object.version, current: !(Date.parse(resource.timeDeleted ?? '') > 0) };
  });
  return { versions, cursor: page.nextPageToken };
}
