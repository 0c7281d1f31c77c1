// SERVER_TESTS=all adds the set-ups that differ least from the others.
import { beforeEach, describe } from 'vitest';
import { available, createBucket } from '../../support/buckets.js';
import { driverContract } from '../../store/contract.js';
import { open } from '../../store/helpers.js';

const ODD_PREFIX = 'some prefix/é+/';

/** The cases that no client could pass there, each with what the server does when the plain SDK asks. */
const SEAWEEDFS_LIMITS = {
  'of a marker leaves what is below it': 'it lists an emptied directory until a later sweep',
};

const VERSIONED_SEAWEEDFS_LIMITS = {
  ...SEAWEEDFS_LIMITS,
  'a missing key is not found, nor is a directory without its slash, nor a key below a file':
    'it answers a HEAD of a directory without its slash',
};

const SET_UPS = [
  { server: 'ceph' },
  { server: 'ceph', prefix: ODD_PREFIX },
  { server: 'moto' },
  { server: 'minio' },
  { server: 'minio-tls', prefix: ODD_PREFIX, versioned: true },
  { server: 'minio-2024' },
  { server: 'seaweedfs', limits: SEAWEEDFS_LIMITS },
];

const FURTHER = [
  { server: 'ceph', versioned: true },
  { server: 'minio', scheme: 's3' },
  { server: 'minio-2024', scheme: 's3' },
  { server: 'seaweedfs', prefix: ODD_PREFIX, versioned: true, limits: VERSIONED_SEAWEEDFS_LIMITS },
];

if (process.env.SERVER_TESTS === 'all') SET_UPS.push(...FURTHER);

for (const { server, scheme, prefix = '', versioned, limits = {} } of SET_UPS) {
  const name = [server, versioned && 'versioned', scheme && `as ${scheme}://`].filter(Boolean).join(', ');
  describe.skipIf(!(await available(server)))(name, () => {
    beforeEach(({ task, skip }) => skip(task.name in limits, `a limit of the server: ${limits[task.name]}`));
    driverContract(`bucket/${prefix}`, async () => {
      const { url, options, client } = await createBucket(server, { versioned });
      const { driver } = await open(`${scheme ? url.replace(/^\w+/, scheme) : url}/${prefix}`, options);
      return { driver, seed: (key, bytes) => client.put(prefix + key, bytes) };
    });
  });
}
