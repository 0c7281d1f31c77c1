import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { BUCKETMOUNT, run } from '../support/cli.js';
import { command, complaint, directoryWith, lines, nameStores, records, seed } from './commands.js';

async function bucketWith(files, server = 'ceph', keys = {}) {
  const store = await createBucket(server);
  nameStores({ store: { ...store, keys } });
  await seed(store, files);
  return store;
}

describe.skipIf(!(await available('ceph')))('rm', () => {
  test('takes files, globs and trees, and no neighbour', async () => {
    const { client } = await bucketWith({ a: '', 'b.tmp': '', 'd/': '', 'd/c.tmp': '', 'd/e/f': '', dd: '' });
    expect(await complaint('rm', 'store:d')).toMatch(/takes -r/);
    expect(await complaint('rm', '-r', 'store:')).toMatch(/use bucket clear/);
    expect(await lines('rm', '--dry-run', 'store:**/*.tmp')).toEqual([
      'would remove store:b.tmp',
      'would remove store:d/c.tmp',
    ]);
    expect(await client.keys()).toHaveLength(6);
    expect(await complaint('rm', 'store:nope', 'store:a', 'store:*.tmp')).toMatch(/nope: no such file/);
    expect(await lines('rm', '-r', 'store:d')).toEqual(['Removed 3 objects']);
    expect(await client.keys()).toEqual(['dd']);
  });

  test('removes a local tree with its directories', async () => {
    const base = directoryWith({ 'd/e/f': '', 'd/none/': '' });
    expect(await complaint('rm', '-r', `${base}/d/e/..`)).toMatch(/does not take/);
    await lines('rm', '-r', `${base}/d`);
    expect([existsSync(`${base}/d`), existsSync(base)]).toEqual([false, true]);
  });

  test('--if-match spares another version', async () => {
    const { client } = await bucketWith({ a: '1' });
    const [{ version }] = await records('stat', 'store:a');
    await client.put('a', '2');
    expect(await complaint('rm', 'store:a', '--if-match', version)).toMatch(/changed by another writer/);
    await lines('rm', 'store:a', '--if-match', (await records('stat', 'store:a'))[0].version);
    expect(await client.keys()).toEqual([]);
  });

  test('names each key that failed in a batch', async () => {
    const files = { 'd/a': '', 'd/b.keep': '', 'd/c.keep': '' };
    const { client } = await bucketWith(files, 'ceph', { rule: 'deny delete **/*.keep' });
    expect(await complaint('rm', '-r', 'store:d')).toMatch(
      /^bucketmount: store:d\/b.keep: .*\n.*store:d\/c.keep: .*\n$/,
    );
    expect(await client.keys()).toEqual(['d/b.keep', 'd/c.keep']);
  });

  test('old versions can be read, until --permanent removes them all', async () => {
    const { client, name: Bucket } = await bucketWith({});
    await client.sdk.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    for (const [key, text] of [
      ['a', 'first'],
      ['a', 'second'],
      ['ab', 'neighbour'],
      ['d/x', '1'],
    ])
      await client.put(key, text);
    await lines('rm', 'store:a', 'store:d/x');

    const versions = await records('ls', '--versions', 'store:a');
    expect(versions.filter(({ deleteMarker }) => deleteMarker)).toMatchObject([{ current: true }]);
    const { versionId } = versions.find(({ size }) => size === 5);
    expect((await command('cat', 'store:a', '--version-id', versionId)).stdout).toBe('first');
    expect(await complaint('cat', 'store:a', '--version-id', 'other')).toMatch(/no version other/);

    expect(await lines('rm', '--permanent', '--dry-run', 'store:a')).toHaveLength(3);
    await lines('rm', '--permanent', '-r', 'store:a', 'store:d');
    const { Versions, DeleteMarkers = [] } = await client.sdk.listObjectVersions({ Bucket });
    expect([...Versions, ...DeleteMarkers].map(({ Key }) => Key)).toEqual(['ab']);
  });

  test('the trash gets what rm removes, but nothing from mv or --permanent', async () => {
    const { client } = await bucketWith({ a: '1', b: '2', c: '3' }, 'ceph', { trash: '7d' });
    await lines('mv', 'store:a', 'store:moved');
    await lines('rm', '--permanent', 'store:b');
    expect(await client.keys()).toEqual(['c', 'moved']);
    await lines('rm', 'store:c');
    expect(await client.keys('.bucketmount.d/')).toHaveLength(1);
    await client.put('p/.bucketmount.d/locks/v1/dead', '');
    await lines('bucket', 'clear', '--yes', 'store');
    expect(await client.keys()).toEqual([]);
  });

  test('bucket clear asks on a terminal, and does nothing unless the answer is yes', async () => {
    const { client } = await bucketWith({ a: '' });
    const answer = (word) =>
      run('bash', ['-c', `echo ${word} | script -qec "$0 bucket clear store" /dev/null`, BUCKETMOUNT]);
    expect(await complaint('bucket', 'clear', 'store')).toMatch(/give --yes/);
    expect(await answer('n')).toMatchObject({ code: 1, stdout: expect.stringMatching(/\[y\/N\]/) });
    expect(await client.keys()).toEqual(['a']);
    expect(await answer('y')).toMatchObject({ code: 0 });
    expect(await client.keys()).toEqual([]);
  });
});

for (const server of ['ceph', 'fake-gcs', 'azurite']) {
  test.skipIf(!(await available(server)))(`a bucket's whole life on ${server}`, async () => {
    const { client, name, url, options } = await bucketWith({ a: '1', 'd/': '', 'd/b': '2' }, server);
    expect(await complaint('bucket', 'delete', '--yes', 'store')).toMatch(/(not|must be) ?empty/i);
    expect(await complaint('bucket', 'clear', '--yes', 'store:d')).toMatch(/Name the bucket alone/);
    await lines('bucket', 'clear', '--yes', 'store');
    expect(await client.keys()).toEqual([]);

    await lines('bucket', 'delete', '--yes', 'store');
    expect((await command('bucket', 'exists', 'store')).code).toBe(1);
    expect(await lines('bucket', 'list', 'store')).not.toContain(name);
    await lines('bucket', 'create', 'store');
    expect(await records('bucket', 'exists', 'store')).toMatchObject([{ exists: true }]);
    const flags = [...(options.keyFile ? ['--key-file', options.keyFile, '--account', options.account] : [])];
    expect(await lines('bucket', 'list', `${url.replace(name, '')}?endpoint=${options.endpoint}`, ...flags)).toContain(
      name,
    );
    await client.put('a', 'it takes objects');
  });
}

test('bucket exists tells a question that it cannot ask from a no', async () => {
  expect((await command('bucket', 'exists', 'nope://bucket')).code).toBe(2);
});

test('a local bucket that is missing can be asked about, and created', async () => {
  const url = `local://${directoryWith({})}/new`;
  expect((await command('bucket', 'exists', url)).code).toBe(1);
  expect(await lines('bucket', 'create', url)).toEqual([`Created ${url}`]);
  expect(await complaint('bucket', 'create', url)).toMatch(/exists already/);
});
