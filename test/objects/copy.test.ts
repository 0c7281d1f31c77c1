import { chmodSync, existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { beforeEach, describe, expect, test } from 'vitest';
import { expectSameBytes, noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { BUCKETMOUNT, run, start } from '../support/cli.js';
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

const MiB = 1024 * 1024;
const hasServers = (await Promise.all(['ceph', 'fake-gcs', 'azurite'].map(available))).every(Boolean);
const shell = (script, ...args) => run('bash', ['-o', 'pipefail', '-c', script, BUCKETMOUNT, ...args]);

describe.skipIf(!hasServers)('cp and mv', () => {
  let s3;
  beforeEach(async () => {
    s3 = await createProxiedBucket('ceph');
    nameStores({ s3 });
    return () => s3.proxy.close();
  });
  const openUploads = async () => (await s3.client.sdk.listMultipartUploads({ Bucket: s3.name })).Uploads ?? [];

  test('a tree goes from S3 to GCS to Azure to disk with the same bytes and content types', async () => {
    const [gcs, azure] = await Promise.all([createBucket('fake-gcs'), createBucket('azurite')]);
    nameStores({ s3, gcs, azure });
    const files = { 'a b+c%é.txt': noise(10), 'd/empty': noise(0), 'd/e/large': noise(9 * MiB + 1) };
    const detailsOf = (name) => ({
      contentType: `text/x-${name.length}`,
      cacheControl: 'no-cache',
      metadata: { n: '1' },
    });
    for (const [name, bytes] of Object.entries(files)) await s3.client.put(`tree/${name}`, bytes, detailsOf(name));
    await s3.client.put('tree/hollow/', '');
    const out = directoryWith();

    await lines('cp', '-r', 's3:tree', 'gcs:');
    await lines('cp', '-r', 'gcs:tree/', 'azure:new/');
    expect(await lines('cp', '-r', 'azure:new', `${out}/made/here`)).toEqual(['Copied 3 objects (9.0 MiB)']);

    for (const [name, bytes] of Object.entries(files)) {
      expectSameBytes(readFileSync(`${out}/made/here/${name}`), bytes);
      expect(await azure.client.head(`new/${name}`)).toMatchObject(detailsOf(name));
      expect((await gcs.client.head(`tree/${name}`)).contentType).toBe(detailsOf(name).contentType);
    }
    expect(readdirSync(`${out}/made/here`).sort()).toEqual(['a b+c%é.txt', 'd', 'hollow']);
    await Promise.all([s3, gcs, azure].map((bucket) => bucket.empty()));
  });

  test('slashes, directories that exist and globs decide where each file goes', async () => {
    const from = directoryWith({ 'src/a.txt': 'a', 'src/.b.txt': 'b', 'src/sub/c.txt': 'c', 'src/none/': '' });
    const all = ['.b.txt', 'a.txt', 'none/', 'sub/c.txt'];
    await s3.client.put('exists/', '');
    for (const [args, prefix, expected] of [
      [['-r', `${from}/src`, 's3:1'], '1/', all],
      [['-r', `${from}/src`, 's3:2/'], '2/', all.map((name) => `src/${name}`)],
      [['-r', `${from}/src/`, 's3:3/'], '3/', all],
      [[`${from}/src/*.txt`, 's3:4'], '4/', ['.b.txt', 'a.txt']],
      [[`${from}/src/**/*.txt`, 's3:5/'], '5/', ['.b.txt', 'a.txt', 'sub/c.txt']],
      [['-r', `${from}/src/s*`, 's3:6/'], '6/', ['sub/c.txt']],
      [[`${from}/src/a.txt`, `${from}/src/sub/c.txt`, 's3:7'], '7/', ['a.txt', 'c.txt']],
      [[`${from}/src/a.txt`, 's3:exists'], 'exists/', ['', 'a.txt']],
    ]) {
      await lines('cp', ...args);
      expect(await s3.client.keys(prefix), args.join(' ')).toEqual(expected.map((name) => prefix + name));
    }
    expect(await s3.client.head('1/a.txt')).toMatchObject({ contentType: 'text/plain' });
    expect(Object.keys(filesIn(from))).toHaveLength(3);
  });

  test('a small file costs one request, and a copy inside the bucket moves no bytes through us', async () => {
    const from = directoryWith({ a: '1', b: '2' });
    await lines('cp', '-r', `${from}/`, 's3:d/');
    expect(requestsOf(s3)).toEqual({ PUT: 2 });
    await lines('mv', '-r', 's3:d', 's3:e');
    expect(s3.proxy.takeRequests().filter(({ kind }) => kind === 'GET' || kind === 'PUT')).toEqual([]);
    expect(await s3.client.keys()).toEqual(['e/a', 'e/b']);
  });

  test('headers and metadata are laid over those of the source', async () => {
    await s3.client.put('a', 'x', { contentType: 'a/b', contentLanguage: 'fr', metadata: { kept: '1' } });
    await lines(
      'cp',
      's3:a',
      's3:b',
      '--cache-control',
      'max-age=5',
      '--metadata',
      'Added=x=y',
      '--content-type',
      'c/d',
    );
    expect(await s3.client.head('b')).toMatchObject({
      ...{ contentType: 'c/d', contentLanguage: 'fr', cacheControl: 'max-age=5' },
      metadata: { kept: '1', added: 'x=y' },
    });
    expect(await complaint('cp', 's3:a', 's3:c', '--content-type', 'a\r\nx-evil: 1')).toMatch(/content-type.*ASCII/);
    expect(await s3.client.keys()).toEqual(['a', 'b']);
  });

  test('--no-clobber and --if-match spare what they should, and mv then keeps the source', async () => {
    await seed(s3, { 'd/a': 'old' });
    const from = directoryWith({ a: 'new', b: 'new' });
    expect(await lines('mv', '-rn', `${from}/`, 's3:d/')).toEqual(['Moved 1 object (3 B), skipped 1 that existed']);
    expect(filesIn(from)).toEqual({ a: 'new' });
    expect(await records('cp', '-n', 's3:d/a', `${from}/a`)).toMatchObject([{ action: 'skipped' }]);

    expect(await complaint('cp', `${from}/a`, 's3:d/a', '--if-match', 'other')).toMatch(/changed by another writer/);
    expect(String(await s3.client.get('d/a'))).toBe('old');
    const [{ version }] = await records('stat', 's3:d/a');
    await lines('cp', `${from}/a`, 's3:d/a', '--if-match', version);
    expect(String(await s3.client.get('d/a'))).toBe('new');
  });

  test('mv keeps a source whose copy failed, or that changed meanwhile', async () => {
    const from = directoryWith({ 'd/ok': '1', 'd/refused': '2', 'd/sub/ok': '3' });
    s3.proxy.inject('deny', { method: 'PUT', key: 'd/refused' });
    expect(await complaint('mv', '-r', `${from}/d`, 's3:')).toMatch(/d\/refused: .*AccessDenied/);
    expect(readdirSync(`${from}/d`)).toEqual(['refused']);

    const target = await createProxiedBucket('ceph');
    nameStores({ s3, target });
    const held = target.proxy.inject('reset-before', { method: 'PUT' });
    const moving = complaint('mv', 's3:d/ok', 'target:');
    await expect.poll(() => held.hits, { timeout: 30_000 }).toBeGreaterThan(0);
    await s3.client.put('d/ok', 'newer');
    target.proxy.heal();
    expect(await moving).toMatch(/copied, but not removed/);
    expect(String(await s3.client.get('d/ok'))).toBe('newer');
    await target.proxy.close();
  });

  test('mv loses nothing where the sources and the destination overlap', async () => {
    const files = { 'p/x': '1', 'p/p/x': '2', 'q/x': '3' };
    await seed(s3, files);
    const other = await createBucket('local');
    const layered = { type: 'tiered', hot: 's3', cold: other.url, hotFor: '1d' };
    nameStores({ s3, part: { ...s3.options, url: `${s3.url}/p` }, layered });
    expect(await complaint('mv', 's3:p/x', 'part:x')).toMatch(/are the same/);
    expect(await complaint('mv', 'layered:p/x', 's3:p/x')).toMatch(/are the same/);
    expect(await complaint('mv', '-r', 's3:p', 's3:p/p/')).toMatch(/into itself/);
    expect(await s3.client.keys()).toEqual(Object.keys(files).sort());

    expect(await complaint('mv', '-r', 's3:p/', 's3:')).toMatch(
      /p\/p\/x: its copy, s3:p\/x, would be among the sources/,
    );
    expect(await complaint('mv', 's3:x', 's3:q/x', 's3:r/')).toMatch(/another source goes to s3:r\/x/);
    const texts = await Promise.all((await s3.client.keys()).map(async (key) => String(await s3.client.get(key))));
    expect(texts.sort()).toEqual(['1', '2', '3']);
  });

  test('a move that the rules forbid leaves no copy', async () => {
    await seed(s3, { 'kept/a': '1' });
    expect(await complaint('mv', 's3:kept/a', 's3:b', '--rule', 'deny delete kept/**')).toMatch(/kept\/a/);
    expect(await s3.client.keys()).toEqual(['kept/a']);
  });

  test('no key is written outside the destination or through a link, and the rest is copied', async () => {
    await seed(s3, { 'd/ok': 'ok', 'd/link/in': 'x', 'd/file-link': 'x' });
    await lines('cp', 's3:d/ok', 's3:d/../../out');
    const base = directoryWith({ 'a/b/to/': '', 'outside/file': 'untouched' });
    const to = `${base}/a/b/to`;
    symlinkSync(`${base}/outside`, `${to}/link`);
    symlinkSync(`${base}/outside/file`, `${to}/file-link`);

    const { code, stdout } = await command('cp', '-r', 's3:d/', to, '--json');
    const outcomes = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(code).toBe(1);
    expect(Object.fromEntries(outcomes.map(({ path, action }) => [path, action]))).toEqual({
      's3:d/ok': 'copied',
      's3:d/../../out': 'failed',
      's3:d/link/in': 'failed',
      's3:d/file-link': 'failed',
    });
    expect(filesIn(base)).toEqual({ 'a/b/to/ok': 'ok', 'outside/file': 'untouched' });
  });

  test('a link among the sources is reported and left, and a private file stays private', async () => {
    const base = directoryWith({ 'from/secret': '1', 'to/': '' });
    chmodSync(`${base}/from/secret`, 0o600);
    symlinkSync('secret', `${base}/from/link`);
    expect(await complaint('rm', `${base}/from/link`)).toMatch(/is a symbolic link/);
    expect(await complaint('cp', '-r', `${base}/from/`, `${base}/to`)).toMatch(/link: it is a symbolic link. .* -a/);
    expect(readdirSync(`${base}/to`)).toEqual(['secret']);
    expect(statSync(`${base}/to/secret`).mode & 0o777).toBe(0o600);
  });

  test('a mistake is named, and nothing is written', async () => {
    await seed(s3, { 'd/a': '1' });
    const to = directoryWith();
    expect(await complaint('cp', 's3:d/*.jpg', to)).toBe('bucketmount: s3:d/*.jpg: the pattern matches nothing\n');
    expect(await complaint('cp', 's3:nope', to)).toMatch(/s3:nope: no such file/);
    expect(await complaint('cp', 's3:d', to)).toMatch(/takes -r/);
    expect(await complaint('cp', 's3:d/a', 's4:a')).toMatch(/did you mean s3/);
    expect(await complaint('cp', 's3:d/a', 's3')).toMatch(/Write s3: for the store/);
    expect(await complaint('cp', '-', 's3:d/')).toMatch(/no name/);
    expect([filesIn(to), await s3.client.keys(), existsSync('s3')]).toEqual([{}, ['d/a'], false]);
  });

  test('a large copy rides out cut replies and errors', async () => {
    const bytes = noise(17 * MiB);
    const base = directoryWith({ large: bytes });
    const faults = [
      s3.proxy.inject('cut', { kind: 'GET', times: 2 }),
      s3.proxy.inject('error', { method: 'PUT', times: 2 }),
    ];
    await lines('cp', `${base}/large`, 's3:', '--memory', '16MiB');
    await lines('cp', 's3:large', `${base}/back`);
    expectSameBytes(readFileSync(`${base}/back`), bytes);
    expect(faults.map(({ hits }) => hits)).toEqual([2, 2]);
    await s3.empty();
  });

  test('pipes carry any length in and out, and a reader may leave early', async () => {
    const bytes = noise(17 * MiB + 3);
    const base = directoryWith({ large: bytes });
    const piped = await shell('cat "$1/large" | "$0" cp - s3:piped && "$0" cp s3:piped - | cmp - "$1/large"', base);
    expect(piped).toMatchObject({ code: 0, stderr: '' });
    expectSameBytes(await s3.client.get('piped'), bytes);
    expect(await shell('"$0" cat s3:piped | head -c 1 >/dev/null')).toMatchObject({ code: 141, stderr: '' });
    expect(await shell('"$0" mv s3:piped - >/dev/full')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/ENOSPC/),
    });
    expect(await s3.client.keys()).toEqual(['piped']);
    await s3.empty();
  });

  test('an interrupted copy leaves the old file, and no draft or unfinished upload', async () => {
    await seed(s3, { large: noise(9 * MiB), old: 'old' });
    const base = directoryWith({ old: 'old', large: noise(9 * MiB) });
    for (const [from, to, rule] of [
      ['s3:large', `${base}/old`, { kind: 'GET' }],
      [`${base}/large`, 's3:old', { method: 'PUT' }],
    ]) {
      const hung = s3.proxy.inject('hang', { ...rule, times: 1 });
      const { child, finished } = start(BUCKETMOUNT, ['cp', from, to]);
      await expect.poll(() => hung.hits, { timeout: 40_000 }).toBe(1);
      child.kill('SIGINT');
      expect(await finished).toMatchObject({ code: 130, stderr: '' });
    }
    expect(readdirSync(base).sort()).toEqual(['large', 'old']);
    expect([filesIn(base).old, String(await s3.client.get('old')), await openUploads()]).toEqual(['old', 'old', []]);
    await s3.empty();
  });

  test('a terminal gets a progress bar', async () => {
    const base = directoryWith({ a: '1' });
    s3.proxy.inject('delay', { method: 'PUT', ms: 500 });
    const { stdout } = await run('script', ['-qec', `${BUCKETMOUNT} cp ${base}/a s3:`, '/dev/null']);
    expect(stdout).toMatch(/\[[#.]+\] 0 of 1 file.*Copied 1 object/s);
  });

  test('a command that wrote to a mirror ends only when the backup has it', async () => {
    const backup = await createBucket('local');
    nameStores({ s3, both: { type: 'mirror', primary: 's3', backup: backup.url } });
    await lines('cp', `${directoryWith({ a: '1' })}/a`, 'both:');
    expect([await s3.client.get('a'), await backup.client.get('a')].map(String)).toEqual(['1', '1']);
  });
});
