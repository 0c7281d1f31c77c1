// Signed links. A SAS covers the blob and the permissions, but no header: those bind only a client that sends them.
import { BlobSASPermissions, StorageSharedKeyCredential, type UserDelegationKey } from '@azure/storage-blob';
import type { Call, LinkedWrite, LinkRequest, SignedLink } from '../../store/driver.js';
import { cannotSign, headersOfDetails, requireWithinWeek, WEEK } from '../../store/links.js';
import { linkedBlockId } from './blocks.js';
import type { AzureSettings } from './carrier.js';
import type { Container } from './container.js';

/** A delegation key must be valid already by the service's clock, which may be behind ours. */
const CLOCK_SKEW_MS = 5 * 60 * 1000;
/** A key outlasts its link by this much, so that it also signs those that follow, such as an upload's parts. */
const KEY_REUSE_MS = 60_000;

const delegations = new WeakMap<Container, UserDelegationKey>();

async function delegationUntil(container: Container, key: string, expiresOn: Date, call?: Call) {
  const known = delegations.get(container);
  const spare = (known?.signedExpiresOn.getTime() ?? 0) - expiresOn.getTime();
  if (known && spare >= 0 && spare <= KEY_REUSE_MS) return known;
  const from = new Date(Date.now() - CLOCK_SKEW_MS);
  const until = new Date(Math.min(expiresOn.getTime() + KEY_REUSE_MS, Date.now() + WEEK * 1000));
  const fresh = await container.send(key, call, () =>
    container.service().getUserDelegationKey(from, until, { abortSignal: call?.signal }),
  );
  delegations.set(container, fresh);
  return fresh;
}

function headersOfWrite({ details, expect, choices }: LinkedWrite, settings: AzureSettings): SignedLink['headers'] {
  const tier = choices?.storageClass ?? settings.tier;
  return {
    ...headersOfDetails(details, 'x-ms-meta-', 'x-ms-blob-'),
    ...(tier && { 'x-ms-access-tier': tier }),
    ...(expect === null ? { 'if-none-match': '*' } : expect && { 'if-match': `"${expect}"` }),
  };
}

export async function sign(
  container: Container,
  key: string,
  link: LinkRequest,
  settings: AzureSettings,
  call?: Call,
): Promise<SignedLink> {
  const { customerProvidedKey, encryptionScope } = settings;
  if (customerProvidedKey) throw cannotSign("a link's user would need the encryption key");
  const { method, seconds, contentType, contentDisposition, versionId, write } = link;
  const isUpload = method === 'PUT';
  const part = write?.part;
  const expiresOn = new Date(Date.now() + seconds * 1000);
  // The right to create, without that to write, cannot replace a blob.
  const rights = !isUpload ? 'r' : write?.expect === null && !part ? 'c' : 'cw';
  const grant = {
    expiresOn,
    permissions: BlobSASPermissions.parse(rights),
    ...(isUpload ? { encryptionScope } : { contentType, contentDisposition }),
  };

  await container.refresh();
  const blob = versionId ? container.blob(key).withVersion(versionId) : container.blob(key);
  const { credential } = container;
  let url: string;
  if (credential instanceof StorageSharedKeyCredential) {
    url = await blob.generateSasUrl(grant);
  } else {
    if (!('getToken' in credential)) throw cannotSign('that takes an account key or Entra ID');
    requireWithinWeek(link, 'Entra ID');
    url = await blob.generateUserDelegationSasUrl(grant, await delegationUntil(container, key, expiresOn, call));
  }

  if (!isUpload) return { url, headers: {} };
  if (part) {
    const id = encodeURIComponent(linkedBlockId({ key, id: part.id }, part.number));
    return { url: `${url}&comp=block&blockid=${id}`, headers: {}, enforcesCondition: true };
  }
  const headers = { 'x-ms-blob-type': 'BlockBlob', ...(contentType && { 'content-type': contentType }) };
  return write
    ? { url, headers: { ...headers, ...headersOfWrite(write, settings) }, enforcesCondition: true }
    : { url, headers };
}
