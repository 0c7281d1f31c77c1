// `scripts/test --against`, on the test servers. SERVER_TESTS=all runs it on each kind of store.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { run, signal, start } from '../support/cli.js';
import { S3_KEYS } from '../support/environment.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { mountsUnder, scratchDirectory } from '../support/mount.js';
import { createUser } from '../support/servers/ceph.js';
import { server, waitFor } from '../support/servers/index.js';

const SCRIPT = join(import.meta.dirname, '../../scripts/test');
const LIMIT = { timeout: 240_000 };
const BYSTANDERS = ['beside', 'sub/bucketmount-test-other', 'sub/kept'];

/** Runs it on the prefix `sub`. When it has ended, the bucket and the machine must be as they were. */
async function testAgainst({ url, args, env, client }, meanwhile) {
  for (const key of BYSTANDERS) await client.put(key, key);
  const before = await client.keys();
  const TMPDIR = scratchDirectory('tmp');
  const options = { ...LIMIT, env: { ...env, TMPDIR, NO_COLOR: '1' } };
  const { child, finished } = start(SCRIPT, ['--against', `${url}/sub`, ...args], options);
  await meanwhile?.(child);
  const result = await finished;

  expect(result.stderr).toMatch(/^==> Removed .*\/sub\/bucketmount-test-[\da-f]{16}$/m);
  expect(await client.keys()).toEqual(before);
  for (const key of BYSTANDERS) expect(String(await client.get(key))).toBe(key);
  expect(mountsUnder(TMPDIR)).toEqual([]);
  expect(readdirSync(TMPDIR).filter((name) => /^bucketmount-(test|against)-/.test(name))).toEqual([]);
  return result;
}

function expectPassed({ code, stdout, stderr }) {
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/✓ .* any range gives exactly its bytes/);
  expect(stdout).toMatch(/✓ .* it removes the tree/);
}

const openUploads = async ({ name, client }) => (await client.sdk.listMultipartUploads({ Bucket: name })).Uploads ?? [];

describe.skipIf(!(await available('ceph')))('on Ceph', LIMIT, () => {
  async function proxied() {
    const bucket = await createProxiedBucket('ceph');
    onTestFinished(() => bucket.proxy.close());
    return bucket;
  }

  test("it passes with the caller's credentials, asks for nothing outside its prefix, and leaves no version", async () => {
    const bucket = await proxied();
    const { name: Bucket, client, proxy } = bucket;
    await client.sdk.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    // Not the keys that every other test is given.
    const keys = { accessKeyId: `${Bucket}-caller`, secretAccessKey: `not ${S3_KEYS.secretAccessKey}` };
    await createUser(await server('ceph'), keys);
    const Resource = [`arn:aws:s3:::${Bucket}`, `arn:aws:s3:::${Bucket}/*`];
    const Principal = { AWS: `arn:aws:iam:::user/${keys.accessKeyId}` };
    const Statement = [{ Effect: 'Allow', Principal, Action: 's3:*', Resource }];
    await client.sdk.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });

    const env = { AWS_ACCESS_KEY_ID: keys.accessKeyId, AWS_SECRET_ACCESS_KEY: keys.secretAccessKey };
    expectPassed(await testAgainst({ ...bucket, env }));

    const isStray = ({ key, headers }) =>
      !headers.authorization.includes(keys.accessKeyId) || !/^$|^sub\/bucketmount-test-[\da-f]{16}\//.test(key);
    expect(proxy.requests.filter(isStray)).toEqual([]);
    const { Versions, DeleteMarkers = [] } = await client.sdk.listObjectVersions({ Bucket });
    expect([...Versions, ...DeleteMarkers].map(({ Key }) => Key)).toEqual(BYSTANDERS);
    expect(await openUploads(bucket)).toEqual([]);
  });

  test('a store that fails the tests is cleaned of its open uploads', async () => {
    const bucket = await proxied();
    const refusals = bucket.proxy.inject('deny', { kind: 'COMPLETE_UPLOAD' });
    const { code } = await testAgainst(bucket);
    expect(refusals.hits).toBeGreaterThan(1);
    expect(await openUploads(bucket)).toEqual([]);
    expect(code).toBe(1);
  });

  test('Ctrl-C stops the tests, and not the clean-up', async () => {
    const bucket = await proxied();
    let release;
    const held = bucket.proxy.inject('hold', { kind: 'PUT', until: new Promise((resolve) => (release = resolve)) });
    const { code, stdout } = await testAgainst(bucket, async ({ pid, stderr }) => {
      await waitFor('the first write', () => held.hits > 0);
      stderr.on('data', (text) => text.includes('Stopping') && release());
      signal(-pid, 'SIGINT');
    });
    expect(stdout).toMatch(/Tests +1 passed \| \d+ skipped/);
    expect(code).toBe(130);
  });
});

const OTHERS = process.env.SERVER_TESTS === 'all' ? ['minio-tls', 'moto', 'fake-gcs', 'azurite', 'local'] : [];

for (const name of OTHERS) {
  test.skipIf(!(await available(name)))(`it passes on ${name}`, LIMIT, async () => {
    expectPassed(await testAgainst(await createBucket(name)));
  });
}

test.each([
  [[], '--against needs a URL'],
  [['photos'], '"photos" is not a source. Give a URL'],
  [['s4://photos'], 's4://'],
  [['local:///no/such/directory'], 'does not exist'],
  [['mem://'], 'lives in one process'],
])('the operands %j get a clear error', async (args, message) => {
  const { code, stdout, stderr } = await run(SCRIPT, ['--against', ...args]);
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
});
