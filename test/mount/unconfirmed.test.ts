// Through real mounts: replies that confirm nothing, and `bucketmount mv` out of a mount.
import { readlinkSync, statSync, writeFileSync } from 'node:fs';
import fs from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { firstTime, scratchFile, standIn } from '../drivers/http-stand-in.js';
import { available, createBucket } from '../support/buckets.js';
import { cli, mount, scratchDirectory } from '../support/mount.js';
import { pendingCopies } from '../support/pending-copies.js';

async function behindGateway(server) {
  const bucket = await createBucket(server);
  const front = await standIn({ upstream: bucket.options.endpoint });
  const args = bucket.args.map((arg) => (arg === bucket.options.endpoint ? front.endpoint : arg));
  return { ...bucket, args, front };
}

for (const server of ['moto', 'fake-gcs', 'azurite']) {
  test.skipIf(!(await available(server)))(`a gateway's 404 before ${server} loses no delete or append`, async () => {
    const { front, client, ...bucket } = await behindGateway(server);
    await Promise.all([client.put('doomed', 'x'), client.put('log', 'one\n')]);
    const mounted = await mount(bucket, { args: ['--write-back', '--metadata-ttl', 'forever'] });
    await mounted.sh('ls -l; cat log');
    const log = await fs.open(mounted.path('log'), 'a');
    front.requests.length = 0;
    front.handle = () => ({ status: 404, headers: { 'content-type': 'text/plain' }, body: '404 page not found\n' });
    await log.write('two\n').finally(() => log.close());
    await fs.unlink(mounted.path('doomed'));
    await expect.poll(() => front.requests.length, { timeout: 30_000 }).toBeGreaterThan(5);
    front.handle = undefined;
    await mounted.unmount();
    expect([await client.keys(), String(await client.get('log'))]).toEqual([['log'], 'one\ntwo\n']);
  });
}

test.skipIf(!(await available('azurite')))('a rename outlasts a pending copy and a failed poll', async () => {
  const { front, client, ...bucket } = await behindGateway('azurite');
  await Promise.all([client.put('a', 'precious'), client.put('b', 'old')]);
  const mounted = await mount(bucket);
  const copies = pendingCopies();
  const busy = firstTime(
    ({ method }) => method === 'HEAD' && copies.begun > 0,
    () => ({ status: 503 }),
  );
  front.handle = (request, pass) => busy(request) ?? copies.handle(request, pass);
  const renamed = mounted.sh('mv a b');
  await expect.poll(() => copies.polls, { timeout: 30_000 }).toBeGreaterThan(2);
  expect(await client.keys()).toEqual(['a', 'b']);
  copies.end('success');
  await renamed;
  await mounted.unmount();
  expect([await client.keys(), String(await client.get('b')), copies.begun]).toEqual([['b'], 'precious', 1]);
});

describe.skipIf(!(await available('moto')))('on S3', () => {
  test("a gateway's page does not complete an upload", async () => {
    const { front, client, ...bucket } = await behindGateway('moto');
    front.handle = firstTime(
      ({ method, query }) => method === 'POST' && query.uploadId,
      () => ({ body: '<html><body>Service unavailable</body></html>' }),
    );
    await (await mount(bucket)).sh('head -c 9M /dev/zero | dd of=big bs=1M status=none');
    expect((await client.head('big'))?.size).toBe(9 << 20);
  });

  test('a token that is rotated while HEADs are in flight loses no write', async () => {
    const { front, client, ...bucket } = await behindGateway('moto');
    const keysWith = (token) => `[default]\naws_access_key_id=k\naws_secret_access_key=s\naws_session_token=${token}\n`;
    const file = scratchFile('credentials', keysWith('one'));
    const env = { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '', AWS_SHARED_CREDENTIALS_FILE: file };
    const keys = ['d/a', 'd/b'];
    for (const key of keys) await client.put(key, 'old');
    const mounted = await mount(bucket, { env, args: ['--metadata-ttl', 'forever'] });
    await mounted.sh('cat d/*');
    const files = await Promise.all(keys.map((key) => fs.open(mounted.path(key), 'r+')));

    // One refusal arrives only after the other has led to the new token.
    let [refused, onRenewed] = [0, undefined];
    const renewed = new Promise((resolve) => (onRenewed = resolve));
    writeFileSync(file, keysWith('two'));
    front.handle = async ({ method, headers }) => {
      if (headers['x-amz-security-token'] === 'two') return void onRenewed();
      if (method === 'HEAD' && ++refused === 1) await renewed;
      return { status: 400, body: '<Error><Code>ExpiredToken</Code></Error>' };
    };
    await Promise.all(files.map((handle) => handle.write('new').finally(() => handle.close())));
    await mounted.unmount();
    expect(refused).toBeGreaterThan(0);
    for (const key of keys) expect(String(await client.get(key))).toBe('new');
  });

  test('mv to a disk carries over modes, times and links', async () => {
    const bucket = await createBucket('moto');
    const [mounted, to] = [await mount(bucket), scratchDirectory()];
    await mounted.sh('mkdir -m 750 d; echo x >d/key; chmod 600 d/key; touch -d @1000000000.5 d/key; ln -s key d/link');
    expect(await cli(['mv', '-r', mounted.path('d'), to])).toMatchObject({ code: 0 });
    expect(statSync(`${to}/d/key`)).toMatchObject({ mode: 0o100600, mtimeMs: 1000000000500 });
    expect([statSync(`${to}/d`).mode, readlinkSync(`${to}/d/link`)]).toEqual([0o40750, 'key']);
    expect(await bucket.client.keys()).toEqual([]);
  });

  test.skipIf(process.getuid() !== 0)('mv between a bind mount of a mount and its bucket keeps the files', async () => {
    const bucket = await createBucket('moto');
    const [mounted, bound] = [await mount(bucket), scratchDirectory()];
    await mounted.sh(`mkdir -p d/empty; echo precious >d/f; mount --bind d ${bound}`);
    const to = `${bucket.url}/d/?endpoint=${bucket.options.endpoint}`;
    expect(await cli(['mv', '-r', `${bound}/`, to])).toMatchObject({ code: 1 });
    expect(await bucket.client.keys()).toEqual(['d/', 'd/empty/', 'd/f']);
  });

  test('mv between a mount and its bucket under another spelling keeps the file', async () => {
    const { front, client, ...bucket } = await behindGateway('moto');
    await client.put('f', 'precious');
    const mounted = await mount(bucket);
    const moved = await cli(['mv', mounted.path('f'), `${bucket.url}/f?endpoint=${bucket.options.endpoint}`]);
    expect(moved).toMatchObject({ code: 1, stderr: expect.stringContaining('are the same') });
    expect([String(await client.get('f')), front.requests.filter(({ method }) => method === 'DELETE')]).toEqual([
      'precious',
      [],
    ]);
  });
});
