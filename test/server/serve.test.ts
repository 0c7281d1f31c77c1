import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { sqliteRecords } from '../../dist/server/index.js';
import { buildWeb } from '../../scripts/build-web.js';
import { createClient, createServeClient } from '../../src/web/client/index.ts';
import { available, createBucket } from '../support/buckets.js';
import { BUCKETMOUNT, cli, start } from '../support/cli.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { open, pathsOf, raw, serve, upload } from './harness.js';

const APP = join(import.meta.dirname, '../../dist/web/app');

const children = [];
afterAll(() => children.forEach((child) => child.kill('SIGKILL')));

function fileWith(text: string, name = 'file'): string {
  const path = join(scratchDirectory(), name);
  writeFileSync(path, text);
  return path;
}

async function startServe(...args: string[]) {
  const { child, output, finished } = start(BUCKETMOUNT, ['serve', ...args]);
  children.push(child);
  const ended = finished.then(({ stderr }) => Promise.reject(new Error(stderr)));
  while (!/^http.*\n/m.test(output.stdout)) await Promise.race([once(child.stdout, 'data'), ended]);
  const { origin, hash } = new URL(/^http.*/m.exec(output.stdout)[0]);
  return { origin, token: hash.replace('#token=', ''), stop: () => child.kill('SIGINT') && finished };
}

describe.skipIf(!(await available('minio')))('with a bucket', () => {
  test("serve gives the app, the config file's stores and their buckets, to the holder of the link", async () => {
    await buildWeb();
    const [bucket, disk] = [await createBucket('minio'), await createBucket('local')];
    const onMinio = (name, url) => `[stores.${name}]\nurl = "${url}"\nendpoint = "${bucket.options.endpoint}"\n`;
    const config = fileWith(
      `${onMinio('photos', bucket.url)}${onMinio('part', `${bucket.url}/part`)}[stores.disk]\nurl = "${disk.url}"`,
    );
    const { origin, token, stop } = await startServe('--config', config);
    expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:/);
    const page = await raw(origin, 'GET', '/');
    expect(page).toMatchObject({
      status: 200,
      headers: { 'content-security-policy': expect.stringContaining("default-src 'self'") },
    });
    for (const name of readdirSync(APP, { recursive: true }).filter((name) => name.includes('.'))) {
      expect((await raw(origin, 'GET', `/${name}`)).text).toBe(readFileSync(join(APP, name), 'utf8'));
    }
    expect((await raw(origin, 'GET', '/../../../package.json')).status).toBe(404);
    expect((await raw(origin, 'GET', '/', { host: 'evil.example' })).status).toBe(403);
    for (const path of ['files', 'stores', 'stores/photos/files', `stores/photos/buckets/${bucket.name}/files`]) {
      expect((await raw(origin, 'GET', `/api/${path}`, { authorization: 'Bearer wrong' })).status).toBe(401);
    }
    const { json } = await raw(origin, 'GET', '/api/openapi.json', { authorization: `Bearer ${token}` });
    expect(Object.keys(json.paths)).toEqual(expect.arrayContaining(['/files', '/stores']));

    const api = createServeClient({ baseUrl: `${origin}/api`, token });
    expect((await api.stores()).map((store) => [store.name, store.bucket])).toEqual([
      ['photos', bucket.name],
      ['part', undefined],
      ['disk', undefined],
    ]);
    await upload(api.open('disk'), 'a.txt', 'on disk');
    expect(await (await fetch((await api.open('disk').preview('a.txt')).url)).text()).toBe('on disk');
    await upload(api.open('part'), 'b.txt', 'B');
    expect(pathsOf(await createClient({ baseUrl: `${origin}/api`, token }).list())).toEqual(['part/']);
    await expect(api.open('part', bucket.name).list()).rejects.toMatchObject({ code: 'unsupported' });

    const other = `${bucket.name}-other`;
    await api.createBucket('photos', other);
    await upload(api.open('photos', other), 'c.txt', 'C');
    expect((await bucket.client.sdk.headObject({ Bucket: other, Key: 'c.txt' })).ContentLength).toBe(1);
    await expect(api.deleteBucket('photos', other)).rejects.toThrow(/empty/);
    await api.open('photos', other).delete(['c.txt']);
    expect(await api.buckets('photos')).toContain(other);
    await api.deleteBucket('photos', other);
    expect(await api.buckets('photos')).not.toContain(other);
    await expect(api.createBucket('photos', 'a?endpoint=b')).rejects.toMatchObject({ status: 400 });
    expect(await stop()).toMatchObject({ code: 0, stderr: '' });
  });

  test('serve takes a token from a file, prints it to no log, and can be read-only', async () => {
    const [bucket, token] = [await createBucket('minio'), 'a-token-from-a-file'];
    const { origin, stop } = await startServe(
      bucket.url,
      ...bucket.args,
      '--read-only',
      '--token-file',
      fileWith(`${token}\n`),
    );
    const api = createServeClient({ baseUrl: `${origin}/api`, token });
    expect(await api.stores()).toMatchObject([{ name: bucket.name, readOnly: true }]);
    await expect(upload(api.open(bucket.name), 'a', '')).rejects.toMatchObject({ code: 'read-only' });
    await expect(api.deleteBucket(bucket.name, bucket.name)).rejects.toMatchObject({ code: 'read-only' });
    expect(JSON.stringify(await stop())).not.toContain(token);
  });

  test('a mount sees the same tree, records follow its changes, and it loads nothing of the server', async () => {
    const bucket = await createBucket('minio');
    const { client, handler } = await serve(await open(bucket.url, bucket.options), {
      records: sqliteRecords(':memory:'),
    });
    const entries = await Promise.all(
      ['changed', 'moved', 'removed'].map((name) => upload(client, `old/${name}`, name)),
    );
    await client.renameFolder('old', 'ü & co');
    await client.createFolder('empty');

    // Every script that the command and the daemon compile is reported, bundled or not.
    const scripts = fileWith('');
    const spy = `const session = new (require('node:inspector').Session)();
      session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => require('node:fs').appendFileSync(${JSON.stringify(scripts)}, params.url + '\\n'));
      session.post('Debugger.enable');`;
    const mounted = await mount(bucket, { env: { NODE_OPTIONS: `--require ${fileWith(spy, 'spy.cjs')}` } });
    expect(await mounted.sh('find . -mindepth 1 | LC_ALL=C sort; cat */moved')).toBe(
      './empty\n./ü & co\n./ü & co/changed\n./ü & co/moved\n./ü & co/removed\nmoved',
    );
    await mounted.sh('cd "ü & co"; echo -n longer text > changed; mv moved ../empty/; rm removed; mkdir new');
    await mounted.unmount();

    expect(pathsOf(await client.list('ü & co/'))).toEqual(['ü & co/changed', 'ü & co/new/']);
    expect(await client.stat('empty/moved')).not.toHaveProperty('record');
    expect(await client.record(entries[0].record.id)).toMatchObject({ status: 'active', size: 11 });
    expect(await client.record(entries[1].record.id)).toMatchObject({ status: 'deleted' });
    expect(await handler.reconcile()).toBe(1);
    expect(pathsOf(await client.records({ type: 'file' }))).toEqual(['ü & co/changed']);

    const loaded = [...new Set(readFileSync(scripts, 'utf8').replaceAll('file://', '').match(/^\/.*/gm))];
    expect(loaded).toEqual(expect.arrayContaining([expect.stringContaining('daemon.cjs')]));
    const holdsServer = (path) =>
      /hono|zod|dist\/(server|web)/.test(path) || /OpenAPIHono|ZodError|Sign in first/.test(readFileSync(path, 'utf8'));
    expect(loaded.filter(holdsServer)).toEqual([]);
    const chunks = readdirSync(join(APP, '../../bundle')).filter((name) => name.startsWith('serve'));
    expect(chunks.some((name) => holdsServer(join(APP, '../../bundle', name)))).toBe(true);
  });
});

test.each([
  [[], 'Nothing to serve'],
  [['mem://', '--token-file', '/dev/null'], '16 or more'],
  [['mem://', '--origin', 'example.com'], '--origin takes'],
])('serve %j fails, and says why', async (args, cause) => {
  expect(await cli(['serve', ...args])).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining(cause) });
});
