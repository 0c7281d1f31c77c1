// The contract of every provider's table of carried properties: each entry survives each kind of change, but for those
// of the old bytes, which new bytes do not get. An independent client sets them and reads them back.
import { describe, expect, test } from 'vitest';
import { CARRIED as AZURE } from '../../src/drivers/azure/properties.js';
import { CARRIED as GCS } from '../../src/drivers/gcs/properties.js';
import { CARRIED as S3 } from '../../src/drivers/s3/properties.js';
import { openStore } from '../../src/index.js';
import { inheritedFrom } from '../../src/store/driver.js';
import { open } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { GcsModel } from './gcs-model.js';

const EVERYONE = 'http://acs.amazonaws.com/groups/global/AllUsers';
const GCS_KEY = 'projects/p/locations/us/keyRings/r/cryptoKeys/k';
const OLD_MD5 = Buffer.from('149603e6c03516362a8da23f624db945', 'hex');

// A sample is what a client writes, and what it then reads. `elsewhere` names the entries that no server here holds.
const PROVIDERS = {
  S3: {
    table: S3,
    server: 'moto',
    samples: {
      ACL: [{ ACL: 'public-read' }, { readers: [EVERYONE] }],
      tags: [{ Tagging: 'team=a%20b' }, { TagSet: [{ Key: 'team', Value: 'a b' }] }],
      'storage class': [{ StorageClass: 'STANDARD_IA' }],
      'archive class': [{ StorageClass: 'GLACIER' }],
      'website redirect': [{ WebsiteRedirectLocation: '/other' }],
      'managed encryption': [{ ServerSideEncryption: 'AES256' }],
      'KMS key': [{ ServerSideEncryption: 'aws:kms', SSEKMSKeyId: 'hr' }],
    },
    elsewhere: [],
    async setUp() {
      const { name: Bucket, client, ...bucket } = await createBucket('moto');
      const { sdk } = client;
      async function write(Key, sample) {
        await sdk.putObject({ Bucket, Key, Body: 'old', ...sample });
        if (sample.StorageClass === 'GLACIER') await sdk.restoreObject({ Bucket, Key, RestoreRequest: { Days: 1 } });
      }
      async function read(Key, name) {
        if (name !== 'ACL') return sdk[name === 'tags' ? 'getObjectTagging' : 'headObject']({ Bucket, Key });
        return {
          readers: (await sdk.getObjectAcl({ Bucket, Key })).Grants.flatMap(({ Grantee }) => Grantee.URI ?? []),
        };
      }
      return { ...bucket, write, read };
    },
  },
  GCS: {
    table: GCS,
    samples: {
      metadataNames: [{ metadata: { CamelCase: '1', 'Created by': 'me' } }],
      customTime: [{ customTime: '2026-01-01T00:00:00Z' }],
      kmsKey: [{ kmsKeyName: GCS_KEY }, { kmsKeyName: `${GCS_KEY}/cryptoKeyVersions/1` }],
      storageClass: [{ storageClass: 'NEARLINE' }],
      archiveClass: [{ storageClass: 'ARCHIVE' }],
      acl: [{ acl: [{ entity: 'user-a@example.test', role: 'OWNER' }] }],
      contexts: [{ contexts: { custom: { team: { value: 'blue' } } } }],
    },
    elsewhere: [],
    async setUp() {
      const model = await GcsModel.start();
      const { url, options } = model;
      return {
        url,
        options,
        write: (key, sample) => model.put(key, 'old', sample),
        read: (key) => model.objects.get(key),
      };
    },
  },
  Azure: {
    table: AZURE,
    server: 'azurite',
    samples: {
      tags: [{ tags: { team: 'a b' } }],
      accessTier: [{ tier: 'Cool' }, { accessTier: 'Cool' }],
      contentMD5: [{ blobHTTPHeaders: { blobContentMD5: OLD_MD5 } }, { md5: OLD_MD5.toString('hex') }],
      metadataNames: [{ metadata: { CamelCase: '1' } }],
    },
    // See azure-properties.test.ts.
    elsewhere: ['encryptionScope', 'acl', 'permissions', 'group', 'owner'],
    async setUp() {
      const { container, ...bucket } = await createBucket('azurite');
      async function read(prefix) {
        const { value } = await container.listBlobsFlat({ prefix, includeMetadata: true, includeTags: true }).next();
        return { ...value, ...value.properties, md5: Buffer.from(value.properties.contentMD5 ?? []).toString('hex') };
      }
      const write = (key, sample) => container.getBlockBlobClient(key).upload('old', 3, { ...sample });
      return { ...bucket, write, read };
    },
  },
};

function continuing(origin, newBytes) {
  const details = { ...origin.details, metadata: { ...origin.details.metadata, mode: '33152' } };
  return { details, ...inheritedFrom(origin, { newBytes }) };
}

const NEW = [Buffer.from('new')];
const SAME_BYTES = {
  chmod: (driver, origin) => driver.copy(origin, origin.key, continuing(origin, false)),
  rename: (driver, origin) => driver.copy(origin, `moved-${origin.key}`, continuing(origin, false)),
};
const NEW_BYTES = {
  edit: (driver, origin) => driver.put(origin.key, NEW, continuing(origin, true)),
  async 'edit in parts'(driver, origin) {
    const options = continuing(origin, true);
    const upload = await driver.beginUpload(origin.key, options);
    return driver.completeUpload(upload, [await driver.putPart(upload, 1, NEW)], options);
  },
};

for (const [provider, { table, server, samples, elsewhere, setUp }] of Object.entries(PROVIDERS)) {
  describe.skipIf(server && !(await available(server)))(provider, () => {
    test('each entry of the table has a sample', () => {
      expect([...Object.keys(samples), ...elsewhere].sort()).toEqual(table.map(({ name }) => name).sort());
    });

    test.runIf('ACL' in samples || 'acl' in samples)('a copy that is another object gets the default ACL', async () => {
      const [written, seen = written] = samples.ACL ?? samples.acl;
      const bucket = await setUp();
      await bucket.write('source', written);
      await using store = await openStore(bucket.url, bucket.options);
      await store.copy('source', 'copy');
      await store.move('source', 'moved');
      expect(await bucket.read('copy', 'ACL')).not.toMatchObject(seen);
      expect(await bucket.read('moved', 'ACL')).toMatchObject(seen);
    });

    test.for(table.filter(({ name }) => name in samples))('$name', async ({ name, ofOldBytes }) => {
      const [written, seen = written] = samples[name];
      const bucket = await setUp();
      const { driver } = await open(bucket.url, bucket.options);
      for (const [change, apply] of Object.entries({ ...SAME_BYTES, ...NEW_BYTES })) {
        await bucket.write(change, written);
        const found = await bucket.read((await apply(driver, await driver.head(change))).key, name);
        if (ofOldBytes && change in NEW_BYTES) expect(found, change).not.toMatchObject(seen);
        else expect(found, change).toMatchObject(seen);
      }
    });
  });
}
