// Requests are time and money: what each everyday operation may cost.
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { KiB, MiB, GiB } from '../../src/support/units.js';
import { available } from '../support/buckets.js';
import { bytesFetched, bytesUploaded, countKinds, createProxiedBucket } from '../support/fault-proxy.js';
import { Pattern } from '../support/model-s3/content.js';
import { ModelS3 } from '../support/model-s3/index.js';
import { FRONT_ENDS, mount, scratchDirectory } from '../support/mount.js';

// No listing may expire halfway through a count, however slow the machine is.
const STEADY = ['--metadata-ttl', '10m'];

const READ_AHEAD_MS = 100;
/** With --write-back, a change waits this long for others to merge with. */
const MERGING_MS = 200;

/** The requests that `work` causes, with those that trail behind it until `settle` returns. */
async function costOf(server, work, settle) {
  server.takeRequests();
  await work();
  await settle();
  return server.takeRequests();
}

const costOfWriting = ({ proxy }, mounted, work) => costOf(proxy, work, () => mounted.sync());

/** By the end of these, the store has been seen to enforce conditions. */
const firstWrites = (directory) => `for n in 1 2 3 4; do echo $n | tee ${directory}/first$n; done`;

const numbered = (prefix, count) => Array.from({ length: count }, (_, i) => prefix + String(i).padStart(4, '0'));

// The model holds thousands of objects, and huge ones, at no cost.
describe('reading', () => {
  let model, source, mounted;
  const cost = (work) => costOf(model, work, () => sleep(READ_AHEAD_MS));

  beforeAll(async () => {
    model = await new ModelS3().listen();
    model.createBucket('bucket');
    model.seed('bucket', numbered('home/flat/', 3500), 10);
    model.seed('bucket', [...numbered('home/a/b/c/', 1000), ...numbered('home/single/', 100)], 10);
    model.seed('bucket', ['home/huge/tail', 'home/huge/ranges', 'home/huge/unread'], 6 * GiB);
    source = { url: 's3://bucket/home', args: ['--endpoint', model.endpoint] };
    mounted = await mount(source, { args: STEADY });
  });
  afterAll(() => model.close());

  test('ls -l of 3,500 plain objects takes at most 12 requests', async () => {
    const requests = await cost(async () => expect(await mounted.sh('ls -l flat | grep -c ^-')).toBe('3500\n'));
    expect(requests.length, JSON.stringify(countKinds(requests))).toBeLessThanOrEqual(12);
  });

  test('a cold path costs a LIST a directory, and its siblings cost none', async () => {
    const first = countKinds(await cost(() => mounted.sh('cat a/b/c/0500')));
    expect(first).toEqual({ LIST: expect.any(Number), GET: 1 });
    expect(first.LIST).toBeLessThanOrEqual(4);

    const siblings = await cost(async () => expect(await mounted.sh('cat a/b/c/{0000..0999} | wc -c')).toBe('10000\n'));
    expect(countKinds(siblings)).toEqual({ GET: 999 });
  });

  test('one cat fetches none of the neighbours, and a second cat nothing at all', async () => {
    // On a mount of its own: right after a run through one directory, the next directory is read ahead at once.
    const cold = await mount(source, { args: STEADY });
    const fetched = (await cost(() => cold.sh('cat single/0000'))).filter(({ kind }) => kind === 'GET');
    expect(fetched.map(({ key }) => key)).toEqual(['home/single/0000']);
    expect(countKinds(await cost(() => cold.sh('cat single/0000')))).toEqual({});
  });

  test('a listing also answers for names that are missing', async () => {
    await mounted.sh('ls single');
    const probe = 'for name in single/missing-{1..50}; do test ! -e $name; done';
    expect(countKinds(await cost(() => mounted.sh(probe)))).toEqual({});
  });

  test('tail -c 1000 of 6 GiB fetches under 4 MiB', async () => {
    const expected = new Pattern('home/huge/tail', 6 * GiB).bytes(6 * GiB - 1000).toString('base64');
    const requests = await cost(async () =>
      expect(await mounted.sh('tail -c 1000 huge/tail | base64 -w0')).toBe(expected),
    );
    expect(bytesFetched(requests)).toBeLessThan(4 * MiB);
  });

  test('the last 64 KiB and two ranges of a huge file fetch under 4 MiB', async () => {
    const content = new Pattern('home/huge/ranges', 6 * GiB);
    const requests = await cost(async () => {
      const file = await fs.open(mounted.path('huge/ranges'));
      for (const offset of [content.size - 64 * KiB, GiB + 1, 5 * GiB - 1]) {
        const { buffer } = await file.read(Buffer.alloc(64 * KiB), 0, 64 * KiB, offset);
        expect(content.holds(buffer, offset)).toBe(true);
      }
      await file.close();
    });
    expect(bytesFetched(requests)).toBeLessThan(4 * MiB);
  });

  test('open fetches no more than a block', async () => {
    expect(bytesFetched(await cost(() => mounted.sh('exec 3<huge/unread; sleep 0.2')))).toBeLessThanOrEqual(128 * KiB);
  });

  test('an idle mount sends nothing, even as its listings expire', async () => {
    const idle = await mount(source, { args: ['--metadata-ttl', '200ms'] });
    await idle.sh('ls -l single; cat single/0001; echo done >single/written');
    await idle.sync();
    model.takeRequests();
    await sleep(1500);
    expect(countKinds(model.takeRequests())).toEqual({});
  });
});

// Ceph ignores conditions in a versioned bucket, so there each write costs a HEAD as well.
describe.skipIf(!(await available('minio')))('writing', () => {
  let bucket;

  beforeAll(async () => {
    bucket = await createProxiedBucket('minio');
    await bucket.client.sdk.putBucketVersioning({
      Bucket: bucket.name,
      VersioningConfiguration: { Status: 'Enabled' },
    });
  });
  afterAll(() => bucket.proxy.close());

  async function versionsOf(key) {
    const { Versions = [], DeleteMarkers = [] } = await bucket.client.sdk.listObjectVersions({
      Bucket: bucket.name,
      Prefix: key,
    });
    return [...Versions, ...DeleteMarkers].filter(({ Key }) => Key === key).length;
  }

  describe.each(FRONT_ENDS)('through the %s front end', (fuse) => {
    let mounted;
    const cost = (script) => costOfWriting(bucket, mounted, () => mounted.sh(`cd ${fuse}; ${script}`));

    beforeAll(async () => {
      await bucket.client.put(`${fuse}/neighbour`, 'plain');
      mounted = await mount(bucket, { fuse, args: STEADY });
      await mounted.sh(`ls ${fuse}; ${firstWrites(fuse)}`);
    });

    test.each([
      ['redirected', 'echo hello >redirected'],
      ['teed', 'echo hello | tee teed'],
      ['pieced', '{ printf hel; /bin/echo lo; } >pieced'],
    ])('a new small file is exactly one PUT: %s', async (name, script) => {
      expect(countKinds(await cost(script))).toEqual({ PUT: 1 });
      expect(String(await bucket.client.get(`${fuse}/${name}`))).toBe('hello\n');
      expect(await versionsOf(`${fuse}/${name}`)).toBe(1);
    });

    test('cp -p makes one version of each file, attributes included, and marks the directory once', async () => {
      const local = scratchDirectory();
      await cost(`cd ${local}; echo 1 >one; echo 2 >two; chmod 600 *; touch -d @1000000000 *`);
      await cost(`cp -p ${join(local, '*')} .`);
      for (const name of ['one', 'two']) {
        expect(await versionsOf(`${fuse}/${name}`)).toBe(1);
        expect((await bucket.client.head(`${fuse}/${name}`)).metadata.mode).toBe(String(0o100600));
      }
      expect(await versionsOf(`${fuse}/`)).toBe(1);
    });

    test('a shell redirect over an existing file makes one version, and fetches nothing', async () => {
      expect(bytesFetched(await cost('echo replaced >neighbour'))).toBe(0);
      expect(await versionsOf(`${fuse}/neighbour`)).toBe(2);
    });
  });

  test('with --write-back, a file written, renamed and given a mode costs one PUT of its bytes', async () => {
    await bucket.client.put('merged/neighbour', 'plain');
    const mounted = await mount(bucket, { args: [...STEADY, '--write-back'] });
    await mounted.sh(`ls merged; ${firstWrites('merged')}`);
    await mounted.sync();
    let final, requests;
    // A round that a loaded machine has made too slow to merge says nothing.
    for (let round = 0, took = Infinity; took > 0.9 * MERGING_MS; round++) {
      const draft = `merged/draft${round}`;
      final = `merged/final${round}`;
      requests = await costOfWriting(bucket, mounted, async () => {
        const started = performance.now();
        await fs.writeFile(mounted.path(draft), 'final words');
        await fs.rename(mounted.path(draft), mounted.path(final));
        await fs.chmod(mounted.path(final), 0o600);
        took = performance.now() - started;
      });
    }
    const onFiles = requests.filter(({ key }) => key !== 'merged/');
    expect(onFiles.map(({ kind, key }) => `${kind} ${key}`)).toEqual([`PUT ${final}`]);
    expect(String(await bucket.client.get(final))).toBe('final words');
    expect((await bucket.client.head(final)).metadata.mode).toBe(String(0o100600));
  });
});

describe.skipIf(!(await available('ceph')))('a small change to a large file', () => {
  const PART = 8 * MiB;
  const original = new Pattern('large', 4 * PART + 1000).bytes();
  let bucket, mounted;

  beforeAll(async () => {
    bucket = await createProxiedBucket('ceph');
    for (const name of ['append', 'edit', 'straddle']) await bucket.client.put(`large/${name}`, original);
    mounted = await mount(bucket, { args: STEADY });
  });
  afterAll(() => Promise.all([bucket.empty(), bucket.proxy.close()]));

  test.each([
    { name: 'append', flags: 'a', offset: original.length, parts: 1 },
    { name: 'edit', flags: 'r+', offset: PART + 12_345, parts: 1 },
    { name: 'straddle', flags: 'r+', offset: 2 * PART - 3, parts: 2 },
  ])('moves only the parts that it touches: $name', async ({ name, flags, offset, parts }) => {
    const change = Buffer.from('changed');
    const requests = await costOfWriting(bucket, mounted, async () => {
      const file = await fs.open(mounted.path('large', name), flags);
      await file.write(change, 0, change.length, offset);
      await file.close();
    });
    expect(bytesUploaded(requests)).toBeLessThanOrEqual(parts * PART);
    expect(bytesFetched(requests)).toBeLessThanOrEqual(parts * PART + MiB);
    const expected = Buffer.concat([original.subarray(0, offset), change, original.subarray(offset + change.length)]);
    expect(expected.equals(await bucket.client.get(`large/${name}`))).toBe(true);
  });
});
