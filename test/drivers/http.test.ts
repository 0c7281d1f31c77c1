import { readdir, symlink, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { namesInIndex } from '../../src/drivers/http/index-page.js';
import { available, createBucket } from '../support/buckets.js';
import { readContract } from '../store/contract.js';
import { ODD_NAMES } from '../../src/library/contract/read.js';
import { contents, expectSameBytes, failure, kindOf, listAll, noise, open, readRange } from '../store/helpers.js';
import { connectTo, standIn } from './http-stand-in.js';

const BYTES = noise(200_000);

/** nginx leaves dot files out of its own index, so a directory that has one needs a page that was written for it. */
async function indexDotFiles({ root, client }, key) {
  const directory = dirname(dirname(join(root, key))) === root ? dirname(key) : dirname(dirname(key));
  const entries = await readdir(join(root, directory), { withFileTypes: true });
  if (!entries.some(({ name }) => name.startsWith('.'))) return;
  const links = entries
    .filter(({ name }) => name !== 'index.html')
    .map((entry) => `<a href="${encodeURIComponent(entry.name)}${entry.isDirectory() ? '/' : ''}">link</a>`);
  await client.put(`${directory}/index.html`, links.join('\n'));
}

describe.skipIf(!(await available('nginx')))('http:// on nginx', () => {
  for (const variant of ['', 'no-ranges/', 'no-etags/']) {
    readContract(`nginx /${variant}`, async () => {
      const site = await createBucket('nginx');
      const { driver } = await open(site.url.replace(site.name, variant + site.name));
      return { driver, seed: (key, bytes) => site.client.put(key, bytes).then(() => indexDotFiles(site, key)) };
    });
  }

  test("odd names come exactly from nginx's own index, and a dead link spares its neighbours", async () => {
    const { url, client, root } = await createBucket('nginx');
    const names = [...ODD_NAMES.filter((name) => !name.startsWith('.')), 'a:b', 'a\\b', 'long'.repeat(50)];
    for (const name of names) await client.put(name, name);
    await symlink('nowhere', join(root, 'dead'));
    const driver = await connectTo(url);
    expect((await listAll(driver, { prefix: '' })).keys.sort()).toEqual(names.sort());
    for (const name of names) expect(String(await contents(driver, name))).toBe(name);
  });

  test('a directory may be named without its slash', async () => {
    const { url, client } = await createBucket('nginx');
    await client.put('a', 'x');
    const store = await open(url.slice(0, -1));
    expect((await listAll(store.driver, { prefix: '' })).keys).toEqual(['a']);
    expect(store.identity).toBe((await open(url)).identity);
  });

  test('one file is shown as a directory that holds it alone', async () => {
    const { url, client } = await createBucket('nginx');
    await Promise.all([client.put('a é.iso', BYTES), client.put('other', 'x')]);
    const driver = await connectTo(`${url}a%20%C3%A9.iso`);
    expect((await listAll(driver, { prefix: '' })).objects).toMatchObject([{ key: 'a é.iso', size: BYTES.length }]);
    expectSameBytes(await contents(driver, 'a é.iso'), BYTES);
    expect(await kindOf(driver.head('other'))).toBe('not-found');
    await expect(open(`${url}missing.iso`)).rejects.toThrow(/missing\.iso answered HTTP 404/);
  });

  test('without an ETag, an edit of the same size is caught by its date, even an older one', async () => {
    const { url, name, client, root } = await createBucket('nginx');
    await client.put('a', 'first');
    const { driver } = await open(url.replace(name, `no-etags/${name}`));
    const old = await driver.head('a');
    for (const seconds of [2_000_000_000, 1_000_000_000]) {
      await utimes(join(root, 'a'), seconds, seconds);
      expect(await kindOf(readRange(driver, old))).toBe('precondition');
    }
  });

  test('no key leads out of the tree', async () => {
    const { url, client } = await createBucket('nginx');
    await Promise.all([client.put('outside', 'x'), client.put('tree/inside', 'x')]);
    const driver = await connectTo(`${url}tree/`);
    for (const key of ['../outside', '%2e%2e/outside', '..\\outside', './inside', '/inside', '../']) {
      expect(await kindOf(driver.head(key))).toBe('not-found');
    }
  });
});

describe('http:// on other servers', () => {
  const file = (headers = {}) => ({ headers: { 'content-length': BYTES.length, ...headers }, body: BYTES });

  test.for([
    ['refuses HEAD', ({ method }) => (method === 'HEAD' ? { status: 405 } : file({ etag: '"1"' }))],
    ['never tells a size', () => ({ headers: { 'transfer-encoding': 'chunked', etag: '"1"' }, body: BYTES })],
    ['has only weak ETags', ({ headers }) => (headers['if-match'] ? { status: 412 } : file({ etag: 'W/"1"' }))],
    ['has no validators', () => file()],
    ['labels its bytes as gzip', () => file({ 'content-encoding': 'gzip' })],
  ])('a server that %s, and ignores Range, yields the right bytes', async ([, handle]) => {
    const driver = await connectTo(`${(await standIn({ handle })).endpoint}/f`);
    const object = await driver.head('f');
    expect(object.size).toBe(BYTES.length);
    expectSameBytes(await readRange(driver, object, 70_000, 1000), BYTES.subarray(70_000, 71_000));
    expectSameBytes(await readRange(driver, object), BYTES);
  });

  test('headers, the user and the query go to the origin, and not where it redirects', async () => {
    const mirror = await standIn({ handle: () => file() });
    const origin = await standIn({ handle: () => ({ status: 302, headers: { location: `${mirror.endpoint}/g` } }) });
    const url = `${origin.endpoint.replace('//', '//me:p%40ss@')}/f?token=hush`;
    const store = await open(url, { header: ['X-Api-Key: hush'] });
    expectSameBytes(await contents(store.driver, 'f'), BYTES);

    const sent = ({ requests }) =>
      requests.map(({ path, headers }) => [path, headers.authorization, headers['x-api-key']]);
    expect(sent(origin)).toEqual(Array(3).fill(['/f?token=hush', `Basic ${btoa('me:p@ss')}`, 'hush']));
    expect(sent(mirror)).toEqual(Array(3).fill(['/g', undefined, undefined]));
    expect(store.identity + store.label).not.toMatch(/hush|p%40ss/);
    expect(store.identity).not.toBe((await open(`${url}2`)).identity);
  });

  describe('a URL that redirects to mirrors in turn', () => {
    /** The mirrors agree on size and date. Each has bytes of its own, so that a mixture would show. */
    async function setUp() {
      const mirrors = [0, 1, 2].map((seed) => ({ body: noise(1000, seed), etag: `"${seed}"`, signature: 'a' }));
      let turn = 0;
      const handle = ({ pathname, query, headers }) => {
        if (pathname === '/f') {
          const index = turn++ % mirrors.length;
          return { status: 302, headers: { location: `/${index}/f?signature=${mirrors[index].signature}` } };
        }
        const { body, etag, signature, status, date = 'Tue, 14 Nov 2023 22:13:20 GMT' } = mirrors[pathname[1]];
        if (status || query.signature !== signature) return { status: status ?? 403 };
        if ((headers['if-match'] ?? etag) !== etag) return { status: 412 };
        return { headers: { etag, 'last-modified': date, 'content-length': body.length }, body };
      };
      const url = `${(await standIn({ handle })).endpoint}/f`;
      const driver = await connectTo(url);
      const object = await driver.head('f');
      return { url, driver, object, mirrors, ours: mirrors.find(({ etag }) => object.version.endsWith(etag)) };
    }

    test('keeps its version, and is read from one mirror only', async () => {
      const { driver, object, ours } = await setUp();
      for (let offset = 0; offset < 1000; offset += 200) {
        expectSameBytes(await readRange(driver, object, offset, 200), ours.body.subarray(offset, offset + 200));
        expect((await driver.head('f')).version).toBe(object.version);
      }
    });

    test('finds that mirror again when its signature expires, and from another process', async () => {
      const { url, driver, object, ours } = await setUp();
      await readRange(driver, object);
      ours.signature = 'b';
      for (const reader of [driver, await connectTo(url)]) expectSameBytes(await readRange(reader, object), ours.body);
    });

    test('shows a new version when the file changes', async () => {
      const { driver, object, mirrors } = await setUp();
      const date = 'Wed, 15 Nov 2023 00:00:00 GMT';
      for (const mirror of mirrors) Object.assign(mirror, { etag: `"new ${mirror.etag.slice(1)}`, date });
      expect((await driver.head('f')).version).not.toBe(object.version);
      expect(await kindOf(readRange(driver, object))).toBe('precondition');
    });

    test('moves to another mirror at the next look, if that one is down', async () => {
      const { driver, object, ours, mirrors } = await setUp();
      ours.status = 503;
      expect(await kindOf(readRange(driver, object))).toBe('unavailable');
      const next = await driver.head('f');
      expectSameBytes(await readRange(driver, next), mirrors.find(({ etag }) => next.version.endsWith(etag)).body);
    });
  });

  async function listEncoded(encoding, body) {
    const page = { headers: { 'content-type': 'text/html', 'content-encoding': encoding }, body };
    const { endpoint } = await standIn({ handle: ({ pathname }) => (pathname === '/' ? page : file()) });
    return (await listAll(await connectTo(`${endpoint}/`), { prefix: '' })).keys;
  }

  test.for([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
    ['gzip, br', (html) => brotliCompressSync(gzipSync(html))],
  ])('an index page that is stored with %s is listed', async ([encoding, encode]) => {
    expect(await listEncoded(encoding, encode('<a href="f">f</a>'.repeat(9)))).toEqual(['f']);
  });

  test('an index page that cannot be decoded is an error, not an empty directory', async () => {
    expect((await failure(listEncoded('gzip', 'not gzip'))).message).toContain('damaged');
    expect((await failure(listEncoded('compress', 'x'))).message).toContain('compress, which is not supported');
  });

  test('a refusal says where credentials go, and shows none', async () => {
    const { endpoint } = await standIn({ handle: () => ({ status: 401 }) });
    const error = await open(`${endpoint.replace('//', '//me:hush@')}/f?token=hush`).catch((error) => error);
    expect(error.message).toMatch(/401.*--header/);
    expect(error.message).not.toContain('hush');
  });

  test('a redirect may neither loop nor leave HTTPS', async () => {
    const plain = await standIn({ handle: () => ({ status: 302, headers: { location: '/f' } }) });
    await expect(open(`${plain.endpoint}/f`)).rejects.toThrow('redirects more than');
    const handle = () => ({ status: 302, headers: { location: plain.endpoint } });
    const { endpoint, caBundle } = await standIn({ handle, tls: true });
    await expect(open(`${endpoint}/f`, { caBundle })).rejects.toThrow('less secure');
  });

  test.for(['hush', 'A b: hush', 'A: hush\r\nB: c'])('the header %j is refused without being shown', async (line) => {
    const { endpoint } = await standIn();
    const error = await open(`${endpoint}/`, { header: [line] }).catch((error) => error);
    expect(error.message).toBe('--header number 1 must be one line of the form "Name: value"');
  });

  test('an index page yields only the links that lead one level down', () => {
    const wanted = ['a', './b%20c', '/my%20files/d/', 'http://host/my files/e', 'f&amp;g', 'a#top', 'd'];
    const others = [
      '../',
      '?C=N;O=D',
      '#top',
      '/',
      'x/y',
      '//other/my%20files/z',
      'mailto:me',
      'a%2Fb',
      '%FF',
      '%2e%2e/',
    ];
    const html = [...wanted, ...others].map((href) => `<A HREF='${href}'>text</A>`).join('') + '<link href="s.css">';
    expect(namesInIndex(html, new URL('http://host/my%20files/'))).toEqual(['a', 'b c', 'd/', 'e', 'f&g']);
  });
});
