// A mount finds its journal by the name of a directory. If a name changes, unsent work is left behind at an upgrade.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { resolveAddress } from '../../src/drivers/s3/address.js';
import { parseSource } from '../../src/store/source.js';
import { available, createBucket } from '../support/buckets.js';
import { layered, ROLES } from '../support/layered.js';
import { ModelS3 } from '../support/model-s3/index.js';
import { mount } from '../support/mount.js';
import { arrearsName, journalsName, layeredIdentity, s3Identity } from './state-names.js';

async function stateOf(source) {
  const mounted = await mount(source);
  // A mirror makes its record with the first write.
  await mounted.sh('echo x > file');
  await mounted.unmount();
  return fs.readdirSync(join(mounted.cacheDir, 'state'));
}

test('an S3 bucket, by its host and port, and a prefix of it', async () => {
  const s3 = await new ModelS3().listen();
  onTestFinished(() => s3.close());
  s3.createBucket('files');
  const [identity, args] = [s3Identity(s3.endpoint, 'files'), ['--endpoint', s3.endpoint]];
  expect(await stateOf({ url: 's3://files', args })).toContain(journalsName(identity));
  expect(await stateOf({ url: 's3://files/a b/c', args })).toContain(journalsName(`${identity}a b/c/`));
});

// Working out an address sends no request.
test.for([
  ['s3://files', { region: 'eu-west-1' }, 'amazon'],
  ['s3://files', { region: 'cn-north-1' }, 'amazoncn'],
  ['s3://files', { endpoint: 'https://s3.eu-west-1.amazonaws.com' }, 'amazon'],
  ['r2://files', { account: 'abc123' }, 'abc123.r2.cloudflarestorage.com'],
  ['b2://files', { region: 'us-west-004' }, 's3.us-west-004.backblazeb2.com'],
  ['minio://files', { endpoint: 'https://store.example:9000/base/' }, 'store.example:9000/base'],
])('%s with %j has %s in place of the host', async ([url, options, realm]) => {
  expect(await resolveAddress(parseSource(url, options))).toMatchObject({ realm });
});

const IDENTITIES = {
  local: ({ url }) => `${url}/`,
  'fake-gcs': ({ name, options }) => `gs:${options.endpoint}/${name}/`,
  azurite: ({ name, options }) => `az:${options.endpoint}/${name}/`,
};

for (const [server, identityOf] of Object.entries(IDENTITIES)) {
  test.skipIf(!(await available(server)))(`a bucket on ${server}`, async () => {
    const bucket = await createBucket(server);
    expect(await stateOf(bucket)).toContain(journalsName(identityOf(bucket)));
  });
}

describe('a store that is made of others', () => {
  async function create(type, keys) {
    const members = [await createBucket('local'), await createBucket('local')];
    const store = layered(type, Object.fromEntries(ROLES[type].map((role, i) => [role, members[i]])), keys);
    return [store, ...members.map(IDENTITIES.local)];
  }

  test('tiers, by both members, and a directory in them', async () => {
    const [store, hot, cold] = await create('tiered', { 'hot-for': '7d' });
    const identity = layeredIdentity('tiered', hot, cold);
    expect(await stateOf(store)).toContain(journalsName(identity));
    expect(await stateOf({ ...store, url: 'media:photos' })).toContain(journalsName(`${identity}photos/`));
  });

  test('a mirror and its arrears, by both members', async () => {
    const [store, primary, backup] = await create('mirror');
    const identity = layeredIdentity('mirror', primary, backup);
    expect(await stateOf(store)).toEqual(expect.arrayContaining([journalsName(identity), arrearsName(identity)]));
  });

  test('a pool, by its first member and its name', async () => {
    const [store, first] = await create('pool');
    expect(await stateOf(store)).toContain(journalsName(layeredIdentity('pool', first, 'media')));
  });
});
