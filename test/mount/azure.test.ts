import { expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { mount } from '../support/mount.js';

test.skipIf(!(await available('azurite')))(
  'what others set on a blob survives the programs that change it',
  async () => {
    const { container, client, ...bucket } = await createBucket('azurite');
    const set = { tags: { project: 'a b' }, tier: 'Cool', metadata: { CamelCase: 'v' } };
    for (const key of ['appended', 'chmodded', 'd/f', 'edited', 'old']) {
      await container.getBlockBlobClient(key).upload('old\n', 4, { ...set });
    }
    const mounted = await mount(bucket);
    await mounted.sh('echo new >>appended; chmod 600 chmodded; mv d e; echo new >edited; mv old renamed');
    await mounted.unmount();

    const found = {};
    for await (const blob of container.listBlobsFlat({ includeMetadata: true, includeTags: true })) {
      if (blob.name.endsWith('/')) continue;
      expect({ ...blob, tier: blob.properties.accessTier }, blob.name).toMatchObject(set);
      found[blob.name] = String(await client.get(blob.name));
    }
    expect(found).toEqual({
      appended: 'old\nnew\n',
      chmodded: 'old\n',
      'e/f': 'old\n',
      edited: 'new\n',
      renamed: 'old\n',
    });
  },
);
