// Bucket management and object generations.
import type { Call, VersionPage, VersionRequest } from '../../store/driver.js';
import type { GcsClient } from './client.js';
import { asPage, pagesOf } from './pages.js';
import { describe } from './resources.js';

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
