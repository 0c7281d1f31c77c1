import { describe } from 'vitest';
import { available, createBucket } from '../../support/buckets.js';
import { driverContract } from '../../store/contract.js';
import { open } from '../../store/helpers.js';

for (const [server, prefix] of [
  ['ceph', ''],
  ['ceph', 'some prefix/é+/'],
  ['moto', ''],
]) {
  describe.skipIf(!(await available(server)))(server, () => {
    driverContract(`s3://bucket/${prefix}`, async () => {
      const { url, options, client } = await createBucket(server);
      const { driver } = await open(`${url}/${prefix}`, options);
      return { driver, seed: (key, bytes) => client.put(prefix + key, bytes) };
    });
  });
}
