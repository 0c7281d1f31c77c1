// Container management and blob versions.
import type { Call, VersionPage, VersionRequest } from '../../store/driver.js';
import type { Container } from './container.js';
import { describe } from './conversions.js';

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
