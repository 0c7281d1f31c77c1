// What a real MinIO lists in a versioned bucket, and what we make of it.
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, NO_DETAILS, open, put } from '../../store/helpers.js';
import { available, createBucket } from '../../support/buckets.js';
import { mount } from '../../support/mount.js';
import { entry, listing, refusal, scriptedStore, tag } from './stand-ins.js';

const HIDDEN = { kind: 'invalid', message: expect.stringMatching(/MinIO would not list .* while "e" has a version/) };

async function openBucket(server, scheme, settings, path = '') {
  const bucket = await createBucket(server, settings);
  const store = await open(`${scheme}://${bucket.name}/${path}`, bucket.options);
  onTestFinished(() => store.close());
  await store.check();
  return { ...bucket, driver: store.driver };
}

async function putAndDelete(client, key) {
  await client.put(key, 'old');
  await client.delete(key);
}

for (const [server, scheme] of [
  ['minio', 'minio'],
  ['minio', 's3'],
  ['minio-2024', 's3'],
]) {
  describe.runIf(await available(server))(`${scheme}:// on ${server}`, () => {
    test('a prefix that holds only delete markers is not listed', async () => {
      const { driver, client } = await openBucket(server, scheme, { versioned: true });
      for (const key of ['gone/deep/a', 'kept/a']) await putAndDelete(client, key);
      for (const key of ['kept/deep/b', 'marked/']) await client.put(key, '');
      expect((await driver.list({ prefix: '' })).prefixes).toEqual(['kept/', 'marked/']);
      expect(await driver.list({ prefix: 'gone/' })).toMatchObject({ objects: [], prefixes: [] });
    });

    test('no write goes below the name of a deleted file, whose history stays', async () => {
      const { driver, client, name } = await openBucket(server, scheme, { versioned: true });
      await putAndDelete(client, 'e');
      const source = await put(driver, 'other/a');
      const writes = [
        put(driver, 'e/', ''),
        put(driver, 'e/deep/g'),
        driver.copy(source, 'e/g', {}),
        driver.beginUpload('e/g', { details: NO_DETAILS }),
      ];
      expect(await Promise.all(writes.map(failure))).toMatchObject(Array(4).fill(HIDDEN));
      const { Versions } = await client.sdk.listObjectVersions({ Bucket: name });
      expect(Versions.map(({ Key }) => Key)).toEqual(['e', 'other/a']);
    });
  });
}

describe.runIf(await available('minio'))('MinIO', () => {
  test('a name that was a directory, then a file, is refused at once', async () => {
    const { driver } = await openBucket('minio', 'minio', { versioned: true });
    await put(driver, 'e/', '');
    await driver.delete([{ key: 'e/' }]);
    await put(driver, 'e');
    await driver.delete([{ key: 'e' }]);
    expect(await failure(put(driver, 'e/g'))).toMatchObject(HIDDEN);
  });

  test("a deleted file that would hide the source's whole prefix is found too", async () => {
    const { driver, client } = await openBucket('minio', 'minio', { versioned: true }, 'e/');
    await putAndDelete(client, 'e');
    expect(await failure(put(driver, 'g'))).toMatchObject(HIDDEN);
  });

  test('without versions, a directory can take the name of a deleted file', async () => {
    const { driver, client } = await openBucket('minio', 'minio', {});
    await putAndDelete(client, 'e');
    await put(driver, 'e/g');
    expect(await client.keys('e/')).toEqual(['e/g']);
  });

  test('through a mount, removed directories stay away and nothing vanishes', async () => {
    const bucket = await createBucket('minio', { versioned: true });
    const mounted = await mount(bucket, { args: ['--metadata-ttl=0'] });
    await mounted.sh('mkdir -p d/s x/s; echo one > d/s/a; echo one > x/s/a; rm -r d; mv x y; echo f > e; rm e');
    await expect(mounted.sh('mkdir e')).rejects.toThrow(/Invalid argument/);
    await expect(mounted.sh('mv -T y e')).rejects.toThrow();
    expect(await mounted.sh('find . | sort; cat y/s/a')).toBe('.\n./y\n./y/s\n./y/s/a\none\n');
    expect(await bucket.client.keys()).toEqual(['y/', 'y/s/', 'y/s/a']);
    expect(mounted.log()).toContain('MinIO would not list');
  });

  test('with --write-back, sync reports the refusal, and the bytes are kept', async () => {
    const bucket = await createBucket('minio', { versioned: true });
    await putAndDelete(bucket.client, 'e');
    const mounted = await mount(bucket, { args: ['--write-back'] });
    // The directory goes away when its marker is refused, so the file is made in one step with it.
    await mounted.sh('mkdir d; echo precious > d/g; mv d e');
    await expect(mounted.sync()).rejects.toThrow(/MinIO would not list/);
    expect(await bucket.client.keys('e/')).toEqual([]);
    expect(await mounted.sh(`grep -rh precious . ${mounted.cacheDir}`)).toContain('precious');
  });
});

describe('the cost', () => {
  const page = listing(entry('a'), tag('CommonPrefixes', tag('Prefix', 'd/')));

  async function storeThatSays(server, versioning, headers = {}) {
    const answer = ({ method, query }) => {
      const reply = 'versioning' in query ? versioning : query.delimiter ? page : method === 'GET' ? listing() : {};
      return { ...reply, headers: { server, ...(method === 'PUT' && headers) } };
    };
    const { driver, requests } = await scriptedStore(answer);
    const list = async () => (await driver.list({ prefix: '' })).prefixes;
    const sent = () => requests.map(({ method, query }) => ('versioning' in query ? 'versioning' : method));
    return { driver, list, sent };
  }

  test.for([
    ['AmazonS3', []],
    ['MinIO', ['versioning']],
  ])('on an unversioned bucket of %s is %j', async ([server, extra]) => {
    const { driver, list, sent } = await storeThatSays(server, { body: tag('VersioningConfiguration') });
    expect([await list(), await list()]).toEqual([['d/'], ['d/']]);
    await put(driver, 'd/e/f');
    expect(sent()).toEqual(['GET', ...extra, 'GET', 'PUT']);
  });

  test('is paid from the first version id on, where we may not ask about versioning', async () => {
    const { driver, list } = await storeThatSays('MinIO', refusal(403, 'AccessDenied'), { 'x-amz-version-id': '1' });
    expect(await list()).toEqual(['d/']);
    await put(driver, 'a');
    expect(await list()).toEqual([]);
  });
});
