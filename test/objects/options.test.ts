// The options that people bring from cp, aws and rclone, and `du` and `mkdir`.
import fs from 'node:fs';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { available } from '../support/buckets.js';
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

describe.skipIf(!(await available('ceph')))('with a bucket', () => {
  let s3;
  beforeEach(async () => {
    s3 = await createProxiedBucket('ceph');
    nameStores({ s3 });
    return () => s3.proxy.close();
  });

  test('--dry-run names each file and changes nothing', async () => {
    await seed(s3, { 'd/a': '1', 'e/a': 'old', 'd/b': '2' });
    const disk = directoryWith({ f: '3' });
    expect(await lines('cp', `${disk}/f`, 's3:', '--dry-run')).toEqual([`would copy ${disk}/f -> s3:f`]);
    expect(await lines('cp', '-', 's3:f', '--dryrun')).toEqual(['would copy - -> s3:f']);
    expect(await lines('mv', '-R', 's3:d', `${disk}/new`, '--dry-run')).toHaveLength(2);
    expect((await lines('mv', '-rn', 's3:d/', 's3:e', '--dry-run')).sort()).toEqual([
      'would move s3:d/b -> s3:e/b',
      'would skip s3:d/a -> s3:e/a',
    ]);
    expect(await complaint('mv', 's3:d/a', '-', '--dry-run')).toMatch(/standard output/);
    expect(await complaint('mv', 's3:d/a', 's3:x', '--dry-run', '--rule', 'deny delete d/**')).toMatch(/rule/);
    expect(Object.keys(requestsOf(s3)).sort()).toEqual(['HEAD', 'LIST']);
    expect(fs.readdirSync(disk)).toEqual(['f']);
  });

  test('cp, mv and rm leave what is filtered out, and the directories that hold it', async () => {
    const from = directoryWith({ 'd/a.jpg': '1', 'd/sub/b.jpg': '2', 'd/sub/c.txt': '3', 'd/cache/d.jpg': '4' });
    fs.symlinkSync('nowhere', `${from}/d/cache/link`);
    await lines('cp', '-r', `${from}/d/`, 's3:c/', '--include', '*.jpg', '--exclude', 'cache');
    expect(await s3.client.keys()).toEqual(['c/a.jpg', 'c/sub/b.jpg']);
    await lines('mv', '-r', `${from}/d`, 's3:', '--exclude', '*.txt');
    expect([filesIn(from), fs.readdirSync(`${from}/d`)]).toEqual([{ 'd/sub/c.txt': '3' }, ['sub']]);
    await lines('rm', '-r', 's3:d', '--exclude', 'b.*');
    await lines('rm', '-r', 's3:', '--exclude', '*', '--include', 'a.jpg');
    expect(await s3.client.keys()).toEqual(['c/sub/b.jpg', 'd/', 'd/sub/', 'd/sub/b.jpg']);
  });

  test('a missing source is an error, but not for rm -f', async () => {
    await seed(s3, { a: '1' });
    expect(await complaint('cp', '-r', 's3:nope/', directoryWith())).toMatch(/s3:nope\/: no such file/);
    expect(await lines('rm', '-rf', 's3:nope', 's3:*.tmp', 's3:a')).toEqual(['Removed 1 object']);
    s3.proxy.inject('deny');
    expect(await complaint('rm', '-f', 's3:a')).toMatch(/403|AccessDenied/);
  });

  test('--follow-symlinks copies targets, from a disk and from a bucket, and names the links that it cannot follow', async () => {
    const base = directoryWith({ 'from/file': '1', 'outside/in': '22' });
    fs.chmodSync(`${base}/outside/in`, 0o600);
    const links = { near: 'file', far: '../outside/in', dir: '../outside', loop: '.', dead: 'nowhere' };
    for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, `${base}/from/${name}`);
    const problems = await complaint('cp', '-r', '--follow-symlinks', `${base}/from/`, `${base}/1`);
    expect([problems.match(/dead: .*nowhere/), problems.match(/loop\/: .*above it/)].every(Boolean)).toBe(true);
    expect(filesIn(`${base}/1`)).toEqual({ file: '1', near: '1', far: '22', 'dir/in': '22' });
    expect(fs.statSync(`${base}/1/far`).mode & 0o777).toBe(0o600);

    await lines('cp', '-a', `${base}/from`, `${base}/outside`, 's3:');
    expect((await complaint('cp', '-rL', 's3:from/', `${base}/2`)).match(/leads to no file/g)).toHaveLength(3);
    expect(filesIn(`${base}/2`)).toEqual({ file: '1', near: '1', far: '22' });

    // A move takes the links, and leaves what they lead to.
    await lines('mv', '-rL', `${base}/from/`, `${base}/3`, '--exclude', '{loop,dead}');
    expect(filesIn(`${base}/3`)).toEqual(filesIn(`${base}/1`));
    expect([fs.readdirSync(`${base}/from`), filesIn(`${base}/outside`)]).toEqual([['dead', 'loop'], { in: '22' }]);
  });

  test('a link that is named is itself moved, but never onto its own target', async () => {
    const base = directoryWith({ file: 'precious' });
    fs.symlinkSync('file', `${base}/link`);
    expect(await complaint('mv', `${base}/link`, `${base}/file`)).toMatch(/are the same/);
    await lines('mv', `${base}/link`, 's3:');
    expect([filesIn(base), fs.readdirSync(base)]).toEqual([{ file: 'precious' }, ['file']]);
    expect([String(await s3.client.get('link')), (await s3.client.head('link')).metadata.mode]).toEqual([
      'file',
      '41471',
    ]);
  });

  test('cp -a makes no setuid file for an owner that the object does not name', async () => {
    await s3.client.put('program', 'x', { metadata: { mode: String(0o106755) } });
    const to = directoryWith();
    await lines('cp', '-a', 's3:program', to);
    expect(fs.statSync(`${to}/program`).mode).toBe(0o100755);
  });

  test('du counts from listings, and ls -lh shows units', async () => {
    await seed(s3, { 'd/': '', 'd/a': Buffer.alloc(2048), 'd/e/b': '12', 'd/e/f/c.tmp': '123', dx: '1' });
    expect(await records('du', 's3:d', '--depth', '1')).toEqual([
      { path: 's3:d/e/', files: 2, bytes: 5 },
      { path: 's3:d/', files: 3, bytes: 2053 },
    ]);
    expect(Object.keys(requestsOf(s3))).toEqual(['LIST']);
    const shown = await lines('du', '-sh', 's3:', 's3:d/e/*', 's3:dx', '--exclude', '*.tmp');
    expect(shown.map((line) => line.trim().replace(/ +/g, ' '))).toEqual([
      '2.0 KiB 3 files s3:',
      '2 B 1 file s3:d/e/*',
      '1 B 1 file s3:dx',
    ]);
    expect((await lines('ls', '-lhR', 's3:d'))[0]).toMatch(/^ +2\.0 KiB {2}\S+Z {2}a$/);
    expect(await complaint('du', 's3:nope')).toMatch(/no such file/);
  });

  test('mkdir writes one marker, and hides no file', async () => {
    await seed(s3, { file: '1' });
    await s3.client.put('old/', '', { metadata: { mode: '16832' } });
    const disk = directoryWith();
    expect((await records('mkdir', '-p', 's3:a/b', 's3:old', `${disk}/c/d`)).map(({ action }) => action)).toEqual([
      'created',
      'skipped',
      'created',
    ]);
    expect((await complaint('mkdir', 's3:file', 's3:file/sub', 's3:x/../y')).match(/is a file|"\.\."/g)).toHaveLength(
      3,
    );
    expect(await complaint('mkdir', 's3:')).toMatch(/bucket create/);
    expect(await s3.client.keys()).toEqual(['a/b/', 'file', 'old/']);
    expect([(await s3.client.head('old/')).metadata, fs.readdirSync(`${disk}/c`)]).toEqual([{ mode: '16832' }, ['d']]);
  });

  test('--no-sign-request and --endpoint-url work', async () => {
    await command('ls', s3.url, '--no-sign-request', '--endpoint-url', s3.options.endpoint);
    const requests = s3.proxy.takeRequests();
    expect([requests.length > 0, requests.some(({ headers }) => headers.authorization)]).toEqual([true, false]);
  });

  test('each mistake gets its cause and its remedy', async () => {
    const { endpoint } = s3.options;
    expect(await complaint('ls', 's3://')).toMatch(/names no bucket.*bucket list s3:\/\//);
    expect(await complaint('ls', 'gs:/photos')).toMatch(/two slashes.*gs:\/\/photos/);
    expect(await complaint('ls', 's3://no-such-bucket', '--endpoint', endpoint)).toMatch(/no-such-bucket.*create it/);
    expect(await complaint('ls', s3.url, '--endpoint', endpoint.replace('http', 'https'))).toMatch(
      /not speak TLS.*http:\/\//,
    );
    vi.stubEnv('AWS_ACCESS_KEY_ID', 'stranger').stubEnv('AWS_SECRET_ACCESS_KEY', 'hunter2');
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const path of ['s3:', 's3:dir/', 's3:file']) {
      const message = await complaint('ls', path);
      expect(message).toMatch(/^bucketmount: .*InvalidAccessKeyId.*AWS_ACCESS_KEY_ID.*\n$/);
      expect(message).not.toContain('hunter2');
    }
  });
});
