import fs from 'node:fs';
import { beforeEach, describe, expect, test } from 'vitest';
import { standIn } from '../drivers/http-stand-in.js';
import { noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { BUCKETMOUNT, start } from '../support/cli.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import {
  command,
  complaint,
  directoryWith,
  filesIn,
  lines,
  nameStores,
  records,
  requestsOf,
  seed,
} from './commands.js';

/** Their order by bytes is not that of a walk, nor that of UTF-16. */
const TREE = { 'a/x': '1', 'a.txt': '2', 'a-b/y': '3', a0: '4', 'é ü/😀': '5', 'é ü/\uffee': '6', 'a/empty': '' };

async function textsIn({ client }, prefix) {
  const keys = (await client.keys(prefix)).filter((key) => !key.endsWith('/'));
  const texts = await Promise.all(keys.map(async (key) => [key.slice(prefix.length), String(await client.get(key))]));
  return Object.fromEntries(texts);
}

const changes = async (...args) =>
  (await records('sync', ...args)).map(({ action, path, to }) => `${action} ${to ?? path}`).sort();

for (const server of ['ceph', 'seaweedfs', 'fake-gcs', 'azurite', 'local']) {
  test.skipIf(!(await available(server)))(`sync to, within and from ${server} copies only what differs`, async () => {
    const bucket = await createBucket(server);
    nameStores({ s: bucket });
    const [from, to] = [directoryWith(TREE), `${directoryWith()}/new`];
    const hops = [
      [from, 's:one'],
      ['s:one', 's:two/'],
      ['s:two', to],
    ];
    for (const hop of hops) expect(await lines('sync', ...hop)).toEqual(['Copied 7 objects (6 B)']);
    for (const hop of hops) expect(await lines('sync', ...hop, '--delete')).toEqual(['7 unchanged']);

    // At once, and with the same size and mtime: neither hides the change.
    const { atime, mtime } = fs.statSync(`${from}/a.txt`);
    fs.writeFileSync(`${from}/a.txt`, 'X');
    fs.utimesSync(`${from}/a.txt`, atime, mtime);
    fs.rmSync(`${from}/a0`);
    for (const hop of hops) {
      expect(await lines('sync', ...hop, '--delete')).toEqual(['Copied 1 object (1 B), removed 1 object, 5 unchanged']);
    }
    expect(filesIn(to)).toEqual(filesIn(from));
    expect(await textsIn(bucket, 'two/')).toEqual(filesIn(from));
  });
}

describe.skipIf(!(await available('ceph')))('sync', () => {
  let s3;
  beforeEach(async () => {
    s3 = await createProxiedBucket('ceph');
    nameStores({ s3 });
    return () => s3.proxy.close();
  });

  test('an unchanged tree costs one listing, in either direction and with --checksum', async () => {
    const from = directoryWith({ ...TREE, large: noise(9 << 20), 'hollow/': '' });
    await lines('sync', from, 's3:d');
    expect(await s3.client.keys('d/h')).toEqual(['d/hollow/']);
    s3.proxy.takeRequests();
    for (const args of [
      [from, 's3:d'],
      [from, 's3:d', '--checksum'],
      ['s3:d', from],
    ]) {
      expect(await lines('sync', ...args, '--delete')).toEqual(['8 unchanged']);
      expect(requestsOf(s3)).toEqual({ LIST: 1 });
    }
    await s3.empty();
  });

  test('--checksum finds what times cannot, and an edit at the destination is undone', async () => {
    const [from, to] = [directoryWith({ a: 'ours' }), directoryWith()];
    await seed(s3, { 'd/a': 'else', 'e/a': 'more' });
    expect(await changes(from, 's3:d', '--checksum')).toEqual(['copied s3:d/a']);
    await lines('sync', 's3:d', to);
    fs.writeFileSync(`${to}/a`, 'edit');
    expect(await changes('s3:d', to)).toEqual([`copied ${to}/a`]);
    await seed(s3, { 'e/a': 'late' });
    expect(await changes('s3:d', 's3:e')).toEqual(['copied s3:e/a']);
    expect([filesIn(to), await textsIn(s3, 'e/')]).toEqual([{ a: 'ours' }, { a: 'ours' }]);
  });

  test('--dry-run names what --delete then does, and what is filtered out stays on both sides', async () => {
    const from = directoryWith({ new: '1', 'skip.tmp': '2', 'kept/file': '3' });
    const before = {
      'd/': '',
      'd/gone/': '',
      'd/gone/x': '4',
      'd/kept/': '',
      'd/logs/': '',
      'd/logs/a.tmp': '5',
      dx: '6',
    };
    await seed(s3, before);
    const args = [from, 's3:d', '--delete', '--exclude', '*.tmp'];
    const planned = await changes(...args, '--dry-run');
    expect(planned).toEqual(['copied s3:d/kept/file', 'copied s3:d/new', 'removed s3:d/gone/', 'removed s3:d/gone/x']);
    expect(requestsOf(s3)).toEqual({ LIST: 1 });
    expect(await changes(...args)).toEqual(planned);
    expect(await s3.client.keys()).toEqual(['d/', 'd/kept/', 'd/kept/file', 'd/logs/', 'd/logs/a.tmp', 'd/new', 'dx']);
  });

  test('--delete removes nothing if the source is missing, or a listing or a copy fails', async () => {
    await seed(s3, { 'd/a-extra': '1', 'e/file': '2' });
    const [from, to] = [directoryWith({ ok: '1', refused: '2' }), directoryWith({ extra: '1' })];
    const refusal = (...args) => complaint('sync', ...args, '--delete');
    nameStores({ s3, typo: { ...s3, url: `${s3.url}/typo` } });
    expect(await refusal(`${from}/nope`, 's3:d')).toMatch(/nope: no such file.*--delete left 1 object in place/s);
    for (const missing of ['s3:nope', 'typo:', 's3:*']) expect(await refusal(missing, to)).toMatch(/no such file/);
    expect(await refusal('s3:e/file', to)).toMatch(/it is a file.*Use cp/);

    s3.proxy.inject('deny', { method: 'PUT', key: 'd/refused' });
    expect(await refusal(from, 's3:d')).toMatch(/refused: .*AccessDenied/);
    s3.proxy.heal();
    fs.symlinkSync('ok', `${from}/link`);
    expect(await refusal(from, 's3:d')).toMatch(/link: it is a symbolic link/);

    // The second page is refused, after the first has shown that `extra` is not in the source.
    await seed(s3, { 'e/more': '3' });
    const front = await standIn({ upstream: s3.options.endpoint });
    front.handle = async ({ query }, pass) => {
      if (query['continuation-token']) return { status: 403, body: '<Error><Code>AccessDenied</Code></Error>' };
      if (!query['list-type']) return undefined;
      const reply = await pass();
      const cut = '<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>';
      return { ...reply, body: String(reply.body).replace('<IsTruncated>false</IsTruncated>', cut) };
    };
    nameStores({ cut: { ...s3, options: { ...s3.options, endpoint: front.endpoint } } });
    expect(await refusal('cut:e', to)).toMatch(/cut:e\/: .*AccessDenied.*--delete left 1 object/s);
    expect([filesIn(to).extra, await s3.client.keys('d/a')]).toEqual(['1', ['d/a-extra']]);
  });

  test('a directory is not synced with one inside or around it, under any address', async () => {
    const files = { 'p/x': '1', 'p/p/y': '2' };
    await seed(s3, files);
    const front = await standIn({ upstream: s3.options.endpoint });
    nameStores({ s3, alias: { ...s3, options: { ...s3.options, endpoint: front.endpoint } } });
    const disk = directoryWith(files);
    for (const ends of [
      ['s3:p/p', 's3:p'],
      ['s3:p', 's3:p/p'],
      ['s3:p/p', 'alias:p'],
      [`${disk}/p/p`, `${disk}/p`],
      [disk, `local://${disk}`],
    ]) {
      expect(await complaint('sync', ...ends, '--delete')).toMatch(/overlap/);
    }
    expect([await textsIn(s3, ''), filesIn(disk)]).toEqual([files, files]);
  });

  test('with --delete a file takes the place of a directory, and a directory that of a file or a link', async () => {
    const [from, outside] = [directoryWith({ f: '1', 'd/x': '2', 'l/x': '3' }), directoryWith({ x: 'safe' })];
    const to = directoryWith({ 'f/deep/old': '4', d: '5' });
    fs.symlinkSync(outside, `${to}/l`);
    expect((await complaint('sync', from, to)).match(/exists, and is not/g)).toHaveLength(3);
    await lines('sync', from, to, '--delete');
    expect([filesIn(to), filesIn(outside)]).toEqual([filesIn(from), { x: 'safe' }]);
  });

  test('no name escapes the destination or breaks a line of output', async () => {
    const odd = {
      'new\nline': '1',
      ' space ': '2',
      '..dots/...': '3',
      '-\x1b[2J': '4',
      '*': '5',
      'e\u0301': '6',
      é: '7',
    };
    await lines('sync', directoryWith(odd), 's3:d');
    for (const key of ['../out', 'a/../../../out', '/out']) await lines('cp', 's3:d/é', `s3:d/${key}`);
    const base = directoryWith({ 'a/b/': '' });
    const { code, stdout, stderr } = await command('sync', 's3:d', `${base}/a/b`, '-v');
    expect(code).toBe(1);
    expect(stderr.match(/^bucketmount: .*could lead outside the destination$/gm)).toHaveLength(3);
    expect(stdout.split('\n').map((line) => line.split(' ')[0])).toEqual([...Array(7).fill('copied'), 'Copied', '']);
    expect(stdout).not.toContain('\x1b');
    expect([filesIn(`${base}/a/b`), Object.keys(filesIn(base)).length]).toEqual([odd, 7]);

    expect(await lines('sync', `${base}/a/b`, 's3:d', '--delete')).toEqual(['Removed 3 objects, 7 unchanged']);
    expect(await textsIn(s3, 'd/')).toEqual(odd);
  });

  test.for(['up', 'down'])('killed half-way %s and run again, it finishes and leaves nothing behind', async (way) => {
    const files = Object.fromEntries(['a', 'b', 'c', 'd'].map((name) => [name, name]));
    const disk = directoryWith(way === 'up' ? files : {});
    if (way === 'down') await seed(s3, files);
    const ends = way === 'up' ? [disk, 's3:'] : ['s3:', disk];
    const hung = s3.proxy.inject('hang', { key: 'c' });
    const { child, finished } = start(BUCKETMOUNT, ['sync', ...ends, '--parallel', '1']);
    await expect.poll(() => hung.hits, { timeout: 40_000 }).toBeGreaterThan(0);
    child.kill('SIGKILL');
    await finished;
    s3.proxy.heal();
    expect(await lines('sync', ...ends)).toEqual(['Copied 2 objects (2 B), 2 unchanged']);
    expect([filesIn(disk), await textsIn(s3, '')]).toEqual([files, files]);
  });

  test('-a keeps links, and brings over a change of mode or of a target', async () => {
    const [from, to] = [directoryWith({ 'd/file': '1' }), directoryWith()];
    fs.symlinkSync('d/file', `${from}/link`);
    const syncBoth = async () => [
      ...(await lines('sync', '-a', from, 's3:t')),
      ...(await lines('sync', '-a', 's3:t', to)),
    ];
    await syncBoth();
    expect(await syncBoth()).toEqual(['2 unchanged', '2 unchanged']);
    fs.chmodSync(`${from}/d/file`, 0o751);
    fs.rmSync(`${from}/link`);
    fs.symlinkSync('d/else', `${from}/link`);
    await syncBoth();
    expect([fs.statSync(`${to}/d/file`).mode, fs.readlinkSync(`${to}/link`)]).toEqual([0o100751, 'd/else']);
  });

  test('a composite obeys its rules and its trash', async () => {
    const other = await createBucket('local');
    nameStores({ s3, pool: { type: 'pool', members: ['s3', other.url], trash: '1d', rule: ['deny delete d/held'] } });
    const from = directoryWith({ a: '1', b: '2', held: '3' });
    await lines('sync', from, 'pool:d');
    expect(await lines('sync', from, 'pool:d')).toEqual(['3 unchanged']);
    for (const name of ['b', 'held']) fs.rmSync(`${from}/${name}`);
    expect(await complaint('sync', from, 'pool:d', '--delete')).toMatch(/pool:d\/held: .*rule/);
    expect([await lines('ls', 'pool:d'), await records('trash', 'list', 'pool:d')]).toMatchObject([
      ['a', 'held'],
      [{ path: 'pool:d/b' }],
    ]);
  });
});

test('a directory of several pages is merged page by page', async () => {
  const files = Object.fromEntries(Array.from({ length: 1100 }, (_, index) => [`f${index}`, '']));
  const [from, to] = [directoryWith({ ...files, new: '1' }), directoryWith({ ...files, f0x: '' })];
  expect(await lines('sync', from, to, '--delete')).toEqual([
    'Copied 1 object (1 B), removed 1 object, 1100 unchanged',
  ]);
});
