import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { inspect } from 'node:util';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { hasDriver, listStores, mount, openStore, registerDriver } from '../../src/index.js';
import { warnOfUnknown } from '../../src/library/warnings.js';
import { deferred } from '../../src/support/promises.js';
import { scratchFile, standIn } from '../drivers/http-stand-in.js';
import { kindOf } from '../store/helpers.js';

const scratch = () => dirname(scratchFile('.keep', ''));
const filesIn = (directory) => fs.readdirSync(directory).filter((name) => !name.startsWith('.'));

async function opened(...args) {
  const store = await openStore(...args);
  onTestFinished(() => store.close());
  return store;
}

afterEach(() => vi.restoreAllMocks());

describe('composites in code', () => {
  test('nest, and each member keeps its own options', async () => {
    const root = scratch();
    const at = (name) => `local://${root}/${name}`;
    const store = await openStore({
      type: 'mirror',
      primary: { type: 'tiered', hot: { source: at('hot'), maxFileSize: 3 }, cold: at('cold'), hotFor: '7d' },
      backup: { type: 'pool', members: [at('a'), at('b')], weights: [0, 1] },
      rule: 'deny write locked/**',
      createDir: true,
      cacheDir: scratch(),
    });
    await store.put('x', 'one');
    expect(await kindOf(store.put('y', 'four'))).toBe('object-too-large');
    expect(await kindOf(store.put('locked/z', ''))).toBe('denied');
    await store.close();
    expect(['hot', 'cold', 'a', 'b'].map((name) => filesIn(join(root, name)))).toEqual([['x'], [], [], ['x']]);
  });

  test("take the config file's stores as members, and the rules of both arguments", async () => {
    const config = scratchFile('config.toml', '[stores.disk]\nurl = "local://disk"\ncreate-dir = true');
    const source = { type: 'pool', members: ['disk'], rule: 'deny write a' };
    const store = await opened(source, { config, rule: 'deny write b' });
    await store.put('c', '');
    expect([await kindOf(store.put('a', '')), await kindOf(store.put('b', ''))]).toEqual(['denied', 'denied']);
    expect([await listStores({ config }), filesIn(join(dirname(config), 'disk'))]).toEqual([['disk'], ['c']]);
  });
});

test('a store tells its provider and its settings, without secrets', async () => {
  const { endpoint } = await standIn({ handle: () => ({ headers: { 'content-type': 'text/html' } }) });
  const web = { source: `${endpoint.replace('//', '//me:SECRET@')}/`, header: 'Authorization: SECRET' };
  const hot = {
    source: M,
    name: 'fast',
    credentials: { accountKey: 'SECRET' },
    endpoint: 'https://SECRET@host?SECRET',
  };
  const store = await opened({ type: 'tiered', hot, cold: web, hotFor: '1m', rule: 'deny write a' });
  const settings = {
    ...{ provider: 'tiered', name: 'tiered', hotFor: 60_000 },
    hot: { provider: 'memory', name: 'fast', source: M, endpoint: 'https://host' },
    cold: { provider: 'http', source: `${endpoint}/`, header: ['Authorization'] },
    rule: [{ effect: 'deny', actions: ['write'], pattern: 'a' }],
  };
  store.settings.rule.pop();
  expect([store.provider, store.settings, store.child('d').settings]).toStrictEqual(['tiered', settings, settings]);
  expect(inspect(store, { depth: Infinity, showHidden: true, getters: true })).not.toContain('SECRET');
  expect(() => store.sdkClient()).toThrow(/only a plain store/);
});

const circular = { type: 'pool', members: [] };
circular.members.push(circular);
const M = 'mem://';

test.for([
  [{ type: 'miror' }, /did you mean mirror/],
  [{ type: 'mirror', primary: M }, /a mirror store needs backup/],
  [{ type: 'tiered', hot: M, cold: M }, /a tiered store needs hotFor/],
  [{ primary: M, backup: M }, /primary needs type: 'mirror'/],
  [{ type: 'pool', members: [M], source: M }, /source or type, not both/],
  [{ type: 'pool', members: M }, /members must be an array/],
  [{ type: 'pool', members: [M], weights: [1, 2] }, /one number for each/],
  [{ type: 'pool', members: [M, { source: M, denybydefault: true }] }, /members\[1\]: .*did you mean denyByDefault/],
  [{ type: 'mirror', primary: { url: M }, backup: M }, /primary: .* is its source, not its url/],
  [{ type: 'mirror', primary: M, backup: 7 }, /backup: a store needs a source/],
  [circular, /member of itself/],
  [null, /needs a source/],
  [{ source: M, credentails: { accountKey: 'SECRET' } }, /did you mean credentials/],
  [{ source: M, secretAccessKey: 'SECRET' }, /Put secretAccessKey in the credentials option/],
  [{ source: M, credentials: 'SECRET' }, /credentials must be an object/],
  [{ source: M, credentials: {}, anonymous: true }, /credentials and anonymous contradict/],
  [{ source: M, client: {}, region: 'eu-west-1' }, /client and region contradict/],
  [{ source: M, watch: true }, /watch needs a config file or URL/],
  [{ source: 's3:/photos' }, /two slashes after its scheme: write s3:\/\/photos$/],
  [{ source: '/' }, /is a directory, not a store.*local:\/\/\/$/],
])('a wrong source %# says what is wrong', async ([source, message]) => {
  const error = await openStore(source).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'StoreError', kind: 'invalid', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('SECRET');
});

test('mount says what it cannot take', async () => {
  await expect(mount({ source: M, directory: 'files' })).rejects.toThrow(/mount needs a source and a directory/);
  const source = { type: 'pool', members: [{ source: 's3://b', clientOptions: {} }] };
  await expect(mount(source, scratch())).rejects.toThrow(/own process cannot use client or clientOptions/);
});

describe('a local directory', () => {
  test('is a bucket, among those beside it', async () => {
    const root = scratch();
    fs.mkdirSync(join(root, 'other'));
    const store = await opened(`local://${root}/new`);
    expect([await store.bucket.exists(), await kindOf(store.put('a', ''))]).toEqual([false, 'no-bucket']);

    await store.bucket.create();
    await store.put('a', 'kept', { metadata: { note: 'x' } });
    expect(await store.bucket.list()).toEqual(['new', 'other']);
    await expect(store.bucket.create()).rejects.toThrow(/exists already/);
    await expect(store.bucket.delete()).rejects.toThrow(/not empty/);
    expect(await store.stat('a')).toMatchObject({ size: 4, metadata: { note: 'x' } });

    await store.bucket.clear();
    await store.bucket.delete();
    expect([filesIn(root), await kindOf(store.bucket.delete())]).toEqual([['other'], 'no-bucket']);
  });

  test('is made if asked, also behind a symbolic link', async () => {
    const [root, real] = [scratch(), scratch()];
    fs.symlinkSync(real, join(root, 'link'));
    const early = await opened(`local://${root}/link/a/b`);
    await (await opened(`local://${root}/link/a/b?create-dir`)).put('x', 'one');
    expect([filesIn(join(real, 'a/b')), String(await early.get('x'))]).toEqual([['x'], 'one']);
    await expect(openStore(`local://${real}/a/b/x`, { createDir: true })).rejects.toThrow(/is not a directory/);
  });
});

test("a scheme's driver is replaced only on purpose", async () => {
  expect(['b2', 'S3', 'own'].map(hasDriver)).toEqual([true, true, false]);
  registerDriver('own', () => createMemoryDriver());
  expect(hasDriver('own')).toBe(true);
  expect(() => registerDriver('b2', () => createMemoryDriver())).toThrow(/give \{ replace: true \}/);

  const seen = [];
  for (const scheme of ['b2', 'own', 'https']) {
    const factory = async ({ bucket, options }) => {
      seen.push([bucket, await options.credentials()]);
      return createMemoryDriver();
    };
    registerDriver(scheme, factory, { replace: true });
    await opened(`${scheme}://box/prefix`, { credentials: { scheme } });
  }
  expect(seen).toEqual([
    ['box', { scheme: 'b2' }],
    ['box', { scheme: 'own' }],
    ['box/prefix', { scheme: 'https' }],
  ]);
});

test('an unknown option warns once, with the nearest name', () => {
  const emit = vi.spyOn(process, 'emitWarning').mockReturnValue();
  for (const name of ['contenttype', 'contenttype', 'signal', 'zzz']) {
    warnOfUnknown('put', { [name]: 'SECRET' }, ['contentType', 'signal']);
  }
  expect(emit.mock.calls.map(([message]) => message)).toEqual([
    'put has no option "contenttype": did you mean contentType?',
    'put has no option "zzz"',
  ]);
});

describe('a watched config', () => {
  const denying = (key, url = M) => `[stores.s]\nurl = "${url}"\nrule = "deny write ${key}"\n`;

  /** `after(change)` gives the outcome of the reload that the change causes. */
  async function watching(options) {
    let next = deferred();
    const store = await opened('s', { ...options, watch: 10, onReload: (error) => next.resolve(error) });
    const after = (change) => {
      next = deferred();
      change();
      return next.promise;
    };
    const denied = async () => {
      const outcomes = await Promise.allSettled(['a', 'b'].map((key) => store.put(key, '')));
      return ['a', 'b'].filter((_, index) => outcomes[index].status === 'rejected').join();
    };
    return { store, after, denied };
  }

  test('in a file is applied, and a bad one leaves the old one running', async () => {
    const config = scratchFile('config.toml', denying('a'));
    const { store, after, denied } = await watching({ config });
    const save = (text) => () => {
      fs.writeFileSync(`${config}.new`, text);
      fs.renameSync(`${config}.new`, config);
    };
    await store.put('kept', 'one');
    for (const [change, message] of [
      [save('[stores.s\n'), /config.toml, line 1/],
      [save(denying('b', `local://${scratch()}`)), /cannot turn/],
      [() => fs.rmSync(config), /ENOENT/],
    ]) {
      expect(await after(change)).toMatchObject({ name: 'StoreError', message: expect.stringMatching(message) });
      expect(await denied()).toBe('a');
    }
    expect(await after(save(denying('b')))).toBeUndefined();
    expect([await denied(), String(await store.get('kept'))]).toEqual(['b', 'one']);
    expect(store.settings.rule).toMatchObject([{ pattern: 'b' }]);
  });

  test('at a URL is polled, with headers, and its secrets stay out of errors', async () => {
    let reply = { body: denying('a') };
    const { endpoint, requests } = await standIn({ handle: () => reply });
    const config = new URL(`${endpoint.replace('//', '//me:SECRET@')}/config.toml?token=SECRET`);
    const { after, denied } = await watching({ config, configHeaders: { 'X-Key': 'SECRET' } });
    expect(requests[0]).toMatchObject({
      query: { token: 'SECRET' },
      headers: { 'x-key': 'SECRET', authorization: `Basic ${btoa('me:SECRET')}` },
    });

    for (const [bad, message] of [
      [{ status: 503 }, /config.toml \(HTTP 503\)/],
      [{ status: 302, headers: { location: '/elsewhere' } }, /HTTP 302/],
      [{ body: '' }, /is empty/],
      [{ body: '<html>Sign in</html>' }, /line 1/],
      [{ body: `[defaults]\nplugin = "x.js"\n${denying('b')}` }, /cannot load code/],
    ]) {
      const error = await after(() => (reply = bad));
      expect([error.message, await denied()]).toEqual([expect.stringMatching(message), 'a']);
      expect(inspect(error)).not.toContain('SECRET');
    }
    expect(await after(() => (reply = { body: denying('b') }))).toBeUndefined();
    expect(await denied()).toBe('b');

    reply = { status: 403 };
    expect(await kindOf(openStore('s', { config }))).toBe('denied');
  });
});
