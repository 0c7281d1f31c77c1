// Changing provider means changing the URL and nothing else.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { mapConcurrently } from '../../src/support/concurrency.js';
import { expectSameBytes, noise } from '../store/helpers.js';
import { firstTime, scratchFile, standIn } from '../drivers/http-stand-in.js';
import { available, createBucket } from '../support/buckets.js';
import { mount } from '../support/mount.js';
import { server as startServer } from '../support/servers/index.js';

const NAME = 'a b+c%é';
const md5sum = (bytes) => `${createHash('md5').update(bytes).digest('hex')}  -\n`;
const xml = (body) => ({ headers: { 'content-type': 'application/xml' }, body });

const PROVIDERS = {
  ceph: {
    sdk: '@aws-sdk/client-s3',
    token: 'continuation-token',
    emptyPage: (token) =>
      xml(
        `<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>${token}</NextContinuationToken></ListBucketResult>`,
      ),
  },
  'fake-gcs': {
    sdk: '@google-cloud/storage',
    token: 'pageToken',
    emptyPage: (nextPageToken) => ({ body: JSON.stringify({ nextPageToken }) }),
  },
  azurite: {
    sdk: '@azure/storage-blob',
    token: 'marker',
    emptyPage: (token) => xml(`<EnumerationResults><Blobs/><NextMarker>${token}</NextMarker></EnumerationResults>`),
  },
};

async function mounted(bucket, options) {
  const result = await mount(bucket, options);
  onTestFinished(() => result.unmount());
  return result;
}

/** The environment that makes Node write down every module that it imports or requires. */
function recordImports(file) {
  const hooks = `import { appendFileSync } from 'node:fs';
    export const load = (url, context, next) => (appendFileSync(${JSON.stringify(file)}, url + '\\n'), next(url, context));`;
  const hooksUrl = pathToFileURL(scratchFile('hooks.mjs', hooks));
  const register = `import { appendFileSync } from 'node:fs';
    import { createRequire, register } from 'node:module';
    register('${hooksUrl}');
    const { cache } = createRequire(import.meta.url);
    process.on('exit', () => appendFileSync(${JSON.stringify(file)}, Object.keys(cache).join('\\n')));`;
  return { NODE_OPTIONS: `--import ${pathToFileURL(scratchFile('register.mjs', register))}` };
}

for (const [server, { sdk, token, emptyPage }] of Object.entries(PROVIDERS)) {
  describe.skipIf(!(await available(server)))(`a mount of ${server}`, () => {
    beforeAll(() => startServer(server));

    test('a large file is written, appended to, moved with its directory, and read from a second mount', async () => {
      const bucket = await createBucket(server);
      onTestFinished(bucket.empty);
      const [body, tail] = [noise(30_000_000), 'and a tail'];
      const whole = Buffer.concat([body, Buffer.from(tail)]);
      await (
        await mounted(bucket)
      ).sh('mkdir -p top/sub; cp "$BODY" "top/sub/$NAME"; printf %s "$TAIL" >> "top/sub/$NAME"; mv top moved', {
        env: { BODY: scratchFile('body', body), NAME, TAIL: tail },
      });
      expect((await bucket.client.keys()).sort()).toEqual(['moved/', 'moved/sub/', `moved/sub/${NAME}`]);
      expectSameBytes(await bucket.client.get(`moved/sub/${NAME}`), whole);
      const second = await mounted(bucket);
      expect(await second.sh('ls; md5sum < "moved/sub/$NAME"', { env: { NAME } })).toBe(`moved\n${md5sum(whole)}`);
    });

    test('a listing goes on past a full page, and past an empty one that carries a token', async () => {
      const bucket = await createBucket(server);
      const names = Array.from({ length: 1010 }, (_, index) => `f${String(index).padStart(4, '0')}`);
      await mapConcurrently(names, 16, (name) => bucket.client.put(`many/${name}`, ''));
      let emptyPages = 0;
      const continuesListing = ({ query }) => query[token] && query.prefix === 'many/';
      const interrupt = firstTime(continuesListing, ({ query }) => (emptyPages++, emptyPage(query[token])));
      // A whole page of Azure's is slow to fill. A SAS token lets the proxy ask for less.
      const shorten = (request, pass) => pass({ path: request.path.replace(/maxresults=\d+/, 'maxresults=1000') });
      const sas = await bucket.container?.generateSasUrl({
        permissions: 'rl',
        expiresOn: new Date(Date.now() + 600_000),
      });
      const env = sas ? { AZURE_STORAGE_SAS_TOKEN: new URL(sas).search } : bucket.env;

      const handle = (request, pass) => interrupt(request, pass) ?? shorten(request, pass);
      const { endpoint } = await standIn({ upstream: bucket.options.endpoint, handle });
      const args = bucket.args.map((arg) => (arg === bucket.options.endpoint ? endpoint : arg));
      const listed = await (await mounted({ ...bucket, args, env })).sh('ls many');
      expect(listed.trimEnd().split('\n')).toEqual(names);
      expect(emptyPages).toBe(1);
    });

    test('an object stored with gzip reads as its stored bytes, and keeps its headers through a rename', async () => {
      const bucket = await createBucket(server);
      const packed = gzipSync(noise(400_000).toString('hex'));
      const details = { contentEncoding: 'gzip', contentType: 'text/plain', metadata: { origin: 'elsewhere' } };
      await bucket.client.put('log', packed, details);
      const middle = 'dd if=log bs=1000 skip=300 count=2 status=none | md5sum';
      expect(await (await mounted(bucket)).sh(`stat -c %s log; ${middle}; md5sum < log; mv log renamed`)).toBe(
        `${packed.length}\n${md5sum(packed.subarray(300_000, 302_000))}${md5sum(packed)}`,
      );
      expect(await bucket.client.head('renamed')).toMatchObject(details);
    });

    test('modes, times and links under a prefix are right from a second mount', async () => {
      const bucket = await createBucket(server);
      const source = { ...bucket, url: `${bucket.url}/a prefix` };
      const first = await mounted(source);
      await first.sh('mkdir d; echo text > d/f; sync d/f; chmod 600 d/f; touch -d @1700000000 d/f; ln -s f d/l');
      await first.sync();
      expect(await (await mounted(source)).sh('stat -c "%a %Y" d/f; readlink d/l; cat d/l')).toBe(
        '600 1700000000\nf\ntext\n',
      );
      expect((await bucket.client.keys()).filter((key) => !key.startsWith('a prefix/'))).toEqual([]);
    });

    test("it loads no other provider's SDK, and no layer that joins stores", async () => {
      const record = scratchFile('imports', '');
      const recorded = await mount(await createBucket(server), { env: recordImports(record) });
      await recorded.sh('echo x > a; mv a b');
      await recorded.unmount();
      // A chunk of the bundle names each module that it holds in a comment.
      const modulesIn = (chunk) => readFileSync(chunk, 'utf8').match(/(?<=^\/\/ )\S+$/gm) ?? [];
      const imports = readFileSync(record, 'utf8').replace(
        /\/[^\n]*\/dist\/bundle\/.*\.cjs$/gm,
        (chunk) => `/${modulesIn(chunk).join('\n/')}`,
      );
      const sdks = Object.values(PROVIDERS).map((provider) => provider.sdk);
      expect(sdks.filter((name) => imports.includes(`/node_modules/${name.split('/')[0]}/`))).toEqual([sdk]);
      expect(imports).toContain('/store/wrappers/retry.js');
      expect(imports).not.toMatch(/\/store\/(composite|layers\/(tiers|mirror|pool))/);
    });
  });
}

describe.skipIf(!(await available('azurite')))("blobfuse's directories", () => {
  test('are listed, renamed and removed as directories, the empty ones too', async () => {
    const bucket = await createBucket('azurite');
    for (const key of ['d', 'd/empty', 'gone'])
      await bucket.client.put(key, '', { metadata: { hdi_isfolder: 'true' } });
    await bucket.client.put('d/f', 'text');
    const printed = await (await mounted(bucket)).sh('test -d gone; ls -p . d; rmdir gone; mv d e; cat e/f');
    expect(printed).toBe('.:\nd/\ngone/\n\nd:\nempty/\nf\ntext');
    expect(await bucket.client.keys()).toEqual(['e/', 'e/empty/', 'e/f']);
  });
});

describe.skipIf(!(await available('nginx')))('a mount of nginx', () => {
  const big = noise(5_000_000);

  test.for(['', 'no-ranges/'])('shows the tree at /%s exactly, and is read-only', async (variant) => {
    const site = await createBucket('nginx');
    for (const [key, bytes] of [[`d/e/${NAME}`, big], ['empty/'], ['small', 'text']]) await site.client.put(key, bytes);
    const tree = await mounted({ url: site.url.replace(site.name, variant + site.name) });
    const middle = await tree.sh('dd if="d/e/$NAME" bs=1000 skip=4000 count=2 status=none | md5sum', { env: { NAME } });
    expect(middle).toBe(md5sum(big.subarray(4_000_000, 4_002_000)));
    expect(await tree.sh('diff -r . "$ROOT"', { env: { ROOT: site.root } })).toBe('');
    await expect(tree.sh('echo x > new')).rejects.toThrow('Read-only file system');
  });

  test('shows one file in a directory', async () => {
    const site = await createBucket('nginx');
    await site.client.put('disk.iso', big);
    expect(await (await mounted({ url: `${site.url}disk.iso` })).sh('ls; md5sum < disk.iso')).toBe(
      `disk.iso\n${md5sum(big)}`,
    );
  });
});
