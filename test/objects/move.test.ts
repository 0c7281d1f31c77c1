// `mv` deletes a source only when its copy is proven, and when nothing that the source records would be lost.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { firstTime, standIn } from '../drivers/http-stand-in.js';
import { noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { complaint, directoryWith, filesIn, lines, nameStores, records, seed } from './commands.js';

const textsIn = async ({ client }) =>
  Object.fromEntries(await Promise.all((await client.keys()).map(async (key) => [key, String(await client.get(key))])));

/** The bucket under another endpoint. */
async function respelled(bucket) {
  const front = await standIn({ upstream: bucket.options.endpoint });
  return { ...bucket, front, options: { ...bucket.options, endpoint: front.endpoint } };
}

for (const server of ['moto', 'fake-gcs', 'azurite']) {
  describe.skipIf(!(await available(server)))(`one bucket of ${server} under two spellings`, () => {
    test('loses no file and no directory', async () => {
      const one = await createBucket(server);
      nameStores({ one, two: await respelled(one) });
      const files = { 'p/x': '1', 'p/p/x': '2', 'empty/': '' };
      await seed(one, files);
      expect(await complaint('mv', 'one:p/x', 'two:p/x')).toMatch(/are the same/);
      expect(await complaint('mv', '-r', 'one:p/', 'two:p/')).toMatch(/into itself/);
      expect(await complaint('mv', '-r', 'one:p/', 'two:p/p/')).toMatch(/into itself/);
      expect(await complaint('mv', '-r', 'one:empty', 'two:')).toMatch(/into itself/);
      expect(await textsIn(one)).toEqual(files);

      expect(await complaint('mv', '-r', 'one:p/', 'two:')).toMatch(/among the sources/);
      expect(await textsIn(one)).toEqual({ x: '1', 'p/p/x': '2', 'empty/': '' });
    });
  });
}

describe.skipIf(!(await available('moto')))('mv', () => {
  let s3, other;
  beforeEach(async () => {
    [s3, other] = await Promise.all([createBucket('moto'), createBucket('moto')]);
    nameStores({ s3, other });
  });

  test('a bucket with two names is found out by the mark on each copy, markers too', async () => {
    const alias = await respelled(s3);
    alias.front.handle = ({ path }, pass) => pass({ path: path.replace('/alias', `/${s3.name}`) });
    nameStores({ s3, alias: { ...alias, url: 's3://alias' } });
    const files = { 'd/': '', 'd/empty/': '', 'd/f': 'precious' };
    await seed(s3, files);
    expect((await complaint('mv', '-r', 's3:d', 'alias:')).match(/are the same/g)).toHaveLength(3);
    expect(await textsIn(s3)).toEqual(files);
  });

  test.for([
    { type: 'mirror', primary: 'other', backup: 's3' },
    { type: 'tiered', hot: 'other', cold: 's3', hotFor: '1d' },
  ])('a $type store and its member under another spelling lose nothing', async (both) => {
    nameStores({ s3, other, both, member: await respelled(s3) });
    await seed(other, { f: 'precious' });
    expect(await complaint('mv', 'both:f', 'member:f')).toMatch(/are the same/);
    expect([await textsIn(other), await textsIn(s3)]).toEqual([{ f: 'precious' }, {}]);
  });

  test('a copy gets a mark only where it replaces what looks like its source', async () => {
    await seed(s3, { 'd/': '', 'd/new': '1', 'd/twin': '2' });
    await seed(other, { 'd/': '', 'd/twin': '2' });
    await lines('mv', '-r', 's3:d', 'other:');
    expect([await s3.client.keys(), await textsIn(other)]).toEqual([[], { 'd/': '', 'd/new': '1', 'd/twin': '2' }]);
    expect((await other.client.head('d/new')).metadata).toEqual({});
  });

  test('a directory under a symlink or a bind mount is not moved onto or into itself', async () => {
    const base = directoryWith({ 'real/d/f': '1', 'real/d/sub/f': '2', 'bound/': '' });
    fs.symlinkSync('real', `${base}/linked`);
    const spellings = ['linked'];
    if (process.getuid() === 0) {
      execFileSync('mount', ['--bind', `${base}/real`, `${base}/bound`]);
      onTestFinished(() => void execFileSync('umount', [`${base}/bound`]));
      spellings.push('bound');
    }
    for (const to of spellings.flatMap((name) => [`${base}/${name}`, `local://${base}/${name}`])) {
      expect(await complaint('mv', `${base}/real/d/f`, `${to}/d/f`)).toMatch(/are the same/);
      expect(await complaint('mv', '-r', `${base}/real/d/`, `${to}/d/sub/`)).toMatch(/into itself/);
    }
    expect(filesIn(`${base}/real`)).toEqual({ 'd/f': '1', 'd/sub/f': '2' });
  });

  test.for([
    ['a put', 10, ({ method }) => method === 'PUT'],
    ['a completion', 9 << 20, ({ method, query }) => method === 'POST' && query.uploadId],
  ])('a lost reply to %s is not reported as a file in the way', async ([, size, isCommit]) => {
    const lossy = await respelled(s3);
    lossy.front.handle = firstTime(isCommit, (_, pass) => pass().then(() => ({ status: 504 })));
    nameStores({ lossy });
    const from = directoryWith({ f: noise(size) });
    expect(await records('mv', '-n', `${from}/f`, 'lossy:f')).toMatchObject([{ action: 'moved' }]);
    expect([filesIn(from), (await s3.client.head('f')).size]).toEqual([{}, size]);
  });

  test('a delete that is never answered is not reported as done, nor as not done', async () => {
    const lossy = await respelled(s3);
    lossy.front.handle = ({ method }) => (method === 'DELETE' ? { status: 504 } : undefined);
    nameStores({ lossy, other });
    await seed(s3, { f: '1' });
    expect(await complaint('mv', 'lossy:f', 'other:', '--timeout', '2s')).toMatch(/may or may not be removed/);
  });

  test('modes, times and extended attributes go from a disk to a bucket and back', async () => {
    const [from, to] = [directoryWith({ 'd/sub/key': 'x' }), directoryWith({ 'd/sub/key': 'old' })];
    const fresh = directoryWith();
    const script = `setfattr -n user.k -v v d/sub/key; chmod 600 d/sub/key; chmod 750 d/sub; chmod 700 d
      touch -d @1000000000.123456789 d/sub/key d/sub d`;
    execFileSync('bash', ['-ec', script], { cwd: from });
    const describeAll = (cwd) =>
      String(
        execFileSync('bash', ['-ec', 'stat -c "%n %a %u %.9Y" d d/sub d/sub/key; getfattr -d d/sub/key'], { cwd }),
      );
    const before = describeAll(from);

    await lines('mv', '-r', `${from}/d`, 's3:');
    expect((await s3.client.head('d/sub/key')).metadata).toMatchObject({
      mode: '33152',
      mtime: '1000000000.123456789',
    });
    await lines('mv', '-r', 's3:d', fresh);
    expect([describeAll(fresh), await s3.client.keys(), fs.readdirSync(from)]).toEqual([before, [], []]);
    await lines('mv', `${fresh}/d/sub/key`, `${to}/d/sub/key`);
    expect(describeAll(to).split('\n').slice(2)).toEqual(before.split('\n').slice(2));
  });

  test('a special file stays, and nothing is written through a link that the move made', async () => {
    const [to, outside] = [directoryWith(), directoryWith()];
    await s3.client.put('d/', '');
    await s3.client.put('d/fifo', '', { metadata: { mode: String(0o10644) } });
    await s3.client.put('d/link', outside, { metadata: { mode: String(0o120777) } });
    await s3.client.put('d/link/in', 'x');
    expect(await complaint('mv', '-r', 's3:d', to, '--parallel', '1')).toMatch(/fifo: it is a special file.*link\/in/s);
    expect([fs.readlinkSync(`${to}/d/link`), filesIn(outside)]).toEqual([outside, {}]);
    expect(await s3.client.keys()).toEqual(['d/', 'd/fifo', 'd/link/in']);
  });

  test('a file stays if the disk cannot take one of its attributes', async () => {
    const to = directoryWith();
    await s3.client.put('f', 'x', { metadata: { xattr: encodeURIComponent('{"nowhere.k":"dg=="}') } });
    expect(await complaint('mv', 's3:f', to)).toMatch(/cannot be given its extended attributes/);
    expect([fs.readdirSync(to), await s3.client.keys()]).toEqual([[], ['f']]);
  });
});
