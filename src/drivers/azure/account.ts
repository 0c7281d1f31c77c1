// Signed links, container management and blob versions.
import { BlobSASPermissions, StorageSharedKeyCredential } from '@azure/storage-blob';
import type { Call, LinkRequest, SignedLink, VersionPage, VersionRequest } from '../../store/driver.js';
import { cannotSign, requireWithinWeek } from '../../store/links.js';
import type { AzureSettings } from './carrier.js';
import type { Container } from './container.js';
import { describe } from './conversions.js';

/** A delegation key must be valid already by the service's clock, which may be behind ours. */
const CLOCK_SKEW_MS = 5 * 60 * 1000;

export async function sign(
  container: Container,
  key: string,
  link: LinkRequest,
  { customerProvidedKey, encryptionScope }: AzureSettings,
  call?: Call,
): Promise<SignedLink> {
  if (customerProvidedKey) throw cannotSign("a link's user would need the encryption key");
  const { method, seconds, contentType, contentDisposition } = link;
  const isUpload = method === 'PUT';
  const expiresOn = new Date(Date.now() + seconds * 1000);
  const grant = {
    expiresOn,
    permissions: BlobSASPermissions.parse(isUpload ? 'cw' : 'r'),
    ...(isUpload ? { encryptionScope } : { contentType, contentDisposition }),
  };
  const headers: SignedLink['headers'] = isUpload
    ? { 'x-ms-blob-type': 'BlockBlob', ...(contentType && { 'content-type': contentType }) }
    : {};

  const blob = container.blob(key);
  const { credential } = container;
  if (credential instanceof StorageSharedKeyCredential) return { url: await blob.generateSasUrl(grant), headers };
  if (!('getToken' in credential)) throw cannotSign('that takes an account key or Entra ID');
  requireWithinWeek(link, 'Entra ID');
  const delegation = await container.send(key, call, () =>
    container
      .service()
      .getUserDelegationKey(new Date(Date.now() - CLOCK_SKEW_MS), expiresOn, { abortSignal: call?.signal }),
  );
  return { url: await blob.generateUserDelegationSasUrl(grant, delegation), headers };
}

export function listContainers(container: Container, call?: Call): Promise<string[]> {
  return container.send('', call, async () => {
    const names: string[] = [];
    for await (const { name } of container.service().listContainers({ abortSignal: call?.signal })) names.push(name);
    return names;
  });
}

export function listVersions(
  container: Container,
  { prefix, cursor }: VersionRequest,
  call?: Call,
): Promise<VersionPage> {
  return container.send(prefix, call, async () => {
    const listing = container.client.listBlobsFlat({ prefix, includeVersions: true, abortSignal: call?.signal });
    const page = await listing.byPage({ continuationToken: cursor }).next();
    if (page.done) return { versions: [] };
    const { segment, continuationToken } = page.value;
    const versions = segment.blobItems.map(({ name, properties, versionId = '', isCurrentVersion }) => ({
      ...describe(name, properties),
      details: undefined,
      versionId,
      current: isCurrentVersion ?? versionId === '',
    }));
    return { versions, cursor: continuationToken === '' ? undefined : continuationToken };
  });
}
