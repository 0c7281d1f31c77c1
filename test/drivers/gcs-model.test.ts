// What Google does and fake-gcs-server does not.
import { describe, expect, onTestFinished, test } from 'vitest';
import { combinedCrc32c } from '../../src/drivers/gcs/checksums.js';
import { checksumOf } from '../../src/store/checksum.js';
import { inheritedFrom } from '../../src/store/driver.js';
import { cli } from '../support/cli.js';
import { mount } from '../support/mount.js';
import { failure, kindOf, listAll, NO_DETAILS, noise, open, put, recordingLog } from '../store/helpers.js';
import { GcsModel, json, refusal } from './gcs-model.js';
import { connectTo, firstTime } from './http-stand-in.js';

const KEY = 'projects/p/locations/us/keyRings/r/cryptoKeys/k';
const PUBLIC = [{ entity: 'allUsers', role: 'READER' }];
const PRIVATE = [{ entity: 'user-a@example.test', role: 'OWNER' }];
const THEIRS = {
  metadata: { CamelCase: '1', camelcase: '2', 'Created by': 'two\nlines', blank: '' },
  customTime: '2026-01-01T00:00:00Z',
  storageClass: 'STANDARD',
  acl: PRIVATE,
  contexts: { custom: { team: { value: 'blue' } } },
  kmsKeyName: KEY,
};
const KEPT = { ...THEIRS, kmsKeyName: `${KEY}/cryptoKeyVersions/1` };
const ORPHAN = `.bucketmount-part-${'a'.repeat(16)}-${'b'.repeat(12)}`;

async function setUp(settings, options) {
  const [model, log] = [await GcsModel.start(settings), recordingLog()];
  return { model, log, driver: await connectTo(model.url, { ...model.options, ...options }, log) };
}

async function mounted(model) {
  const result = await mount(model);
  onTestFinished(() => result.unmount());
  return result;
}

async function stage(driver, key, texts, options = { details: NO_DETAILS }) {
  const upload = await driver.beginUpload(key, options);
  const parts = await Promise.all(texts.map((text, index) => driver.putPart(upload, index + 1, [Buffer.from(text)])));
  return (more) => driver.completeUpload(upload, parts, { ...options, ...more });
}

async function continuing(driver, key, newBytes) {
  const origin = await driver.head(key);
  return { details: origin.details, ...inheritedFrom(origin, { newBytes }) };
}

describe('what others set on an object', () => {
  const bucket = { defaultClass: 'ARCHIVE', defaultAcl: PUBLIC };

  test('survives chmod, append, edit and both kinds of rename on a mount', async () => {
    const model = await GcsModel.start(bucket);
    for (const name of ['chmod', 'append', 'edit', 'rename', 'd/f']) await model.put(name, 'old', THEIRS);
    await model.put('large', noise(9 << 20), THEIRS);
    const mountPoint = await mounted(model);
    await mountPoint.sh('chmod 600 chmod; echo x >> append; echo x >> large; echo x > edit; mv rename new; mv d e');
    await mountPoint.sync();
    expect(model.keys()).toEqual(['append', 'chmod', 'e/f', 'edit', 'large', 'new']);
    for (const key of model.keys()) expect({ ...model.objects.get(key), data: undefined }, key).toMatchObject(KEPT);
  });

  test('guards the parts of an upload too', async () => {
    const { model, driver } = await setUp(bucket);
    await model.put('a', 'old', THEIRS);
    await stage(driver, 'a', ['new'], await continuing(driver, 'a', true));
    expect(model.objects.get(model.keys()[0])).toMatchObject({ size: '3', acl: PRIVATE, kmsKeyName: KEPT.kmsKeyName });
  });

  test('passes to a copy from a listing in one request, and is read again if it has changed since', async () => {
    const { model, driver } = await setUp(bucket);
    for (const name of ['a', 'b']) await model.put(name, 'x', THEIRS);
    const [a, b] = (await driver.list({ prefix: '', recursive: true })).objects;
    model.requests.length = 0;
    await driver.copy(a, 'a2', {});
    expect(model.requests).toHaveLength(1);
    expect(model.objects.get('a2')).toMatchObject(KEPT);

    const acl = [{ entity: 'user-b@example.test', role: 'OWNER' }];
    model.patch('b', { acl });
    expect((await failure(driver.copy(b, 'b2', {}))).retryable).toBe(true);
    await driver.copy(b, 'b2', {});
    expect(model.objects.get('b2')).toMatchObject({ ...KEPT, acl });
  });

  test('an entry that is edited keeps its case, and one that is removed goes in every case', async () => {
    const { model, driver } = await setUp();
    await model.put('a', 'x', { metadata: { Edited: '1', Gone: '1', GONE: '2' } });
    const details = { headers: {}, metadata: { edited: '2' } };
    await driver.copy(await driver.head('a'), 'b', { details });
    await driver.copy(await driver.head('a'), 'a', { details });
    expect(['a', 'b'].map((key) => model.objects.get(key).metadata)).toEqual([{ Edited: '2' }, { Edited: '2' }]);
  });

  test('the archive class passes to a copy and not to new bytes, and a hold to neither', async () => {
    const { model, driver } = await setUp();
    await model.put('a', 'x', { storageClass: 'ARCHIVE', temporaryHold: true });
    await driver.copy(await driver.head('a'), 'copy', await continuing(driver, 'a', false));
    await put(driver, 'edit', 'y', await continuing(driver, 'a', true));
    const facts = (key) => [model.objects.get(key).storageClass, model.objects.get(key).temporaryHold];
    expect([facts('copy'), facts('edit')]).toEqual([
      ['ARCHIVE', undefined],
      ['STANDARD', undefined],
    ]);
  });

  test("the store's options outrank it on a write, and leave a change of details in place", async () => {
    const { model, driver } = await setUp({}, { storageClass: 'NEARLINE', sseKmsKey: 'ours' });
    await model.put('a', 'x', { ...THEIRS, storageClass: 'ARCHIVE' });
    const before = await driver.head('a');
    const after = await driver.copy(before, 'a', await continuing(driver, 'a', false));
    expect(after).toMatchObject({ version: before.version, storageClass: 'ARCHIVE' });
    await driver.copy(before, 'b', {});
    expect(model.objects.get('b')).toMatchObject({ storageClass: 'NEARLINE', kmsKeyName: 'ours/cryptoKeyVersions/1' });
  });

  test('does not pass to another bucket', async () => {
    const [from, to] = [await setUp(), await setUp()];
    await from.model.put('a', 'x', THEIRS);
    await put(to.driver, 'a', 'x', await continuing(from.driver, 'a', false));
    expect(to.model.objects.get('a')).toMatchObject({ acl: undefined, kmsKeyName: undefined });
  });

  const deniesAcls = ({ body }) =>
    body.includes('"acl"') ? refusal(403, 'forbidden', 'Permission storage.objects.setIamPolicy denied') : undefined;

  test.for([
    ['set', { intercept: deniesAcls }, /^warn: cannot keep the ACLs.*default ACL.*setIamPolicy/],
    ['read', { showsAcls: false }, /^warn: cannot read the ACLs.*getIamPolicy.*default ACL/],
  ])('an ACL that we may not %s is reported once, and the rest is kept', async ([, rights, warning]) => {
    const { model, driver, log } = await setUp({ ...bucket, ...rights });
    for (const name of ['a', 'b']) await model.put(name, 'x', THEIRS);
    await (
      await stage(driver, 'a', ['y'], await continuing(driver, 'a', true))
    )();
    expect(log.lines).toEqual([expect.stringMatching(warning)]);
    await put(driver, 'b', 'y', await continuing(driver, 'b', true));
    expect(log.lines).toHaveLength(1);
    for (const name of ['a', 'b']) expect(model.objects.get(name)).toMatchObject({ ...KEPT, acl: PUBLIC });
  });

  test('a key that cannot be used fails the write', async () => {
    const intercept = ({ query }) => (query.kmsKeyName ? refusal(400, 'cloudKmsDisabledKey') : undefined);
    const { model, driver } = await setUp({ intercept });
    await model.put('a', 'old', THEIRS);
    expect(await kindOf(put(driver, 'a', 'new', await continuing(driver, 'a', true)))).toBe('denied');
    expect(String(model.objects.get('a').data)).toBe('old');
  });
});

describe('errors', () => {
  test.for([
    [412, 'conditionNotMet', 'precondition'],
    [412, 'orgPolicyConstraintFailed', 'denied'],
    [412, 'aReasonOfTomorrow', 'denied'],
    [412, 'conditionNotMet', 'denied', "It is not compliant with the bucket's encryption enforcement configuration."],
    [403, 'retentionPolicyNotMet', 'denied'],
    [403, 'objectUnderActiveHold', 'denied'],
    [403, 'rateLimitExceeded', 'throttled'],
    [403, 'userRateLimitExceeded', 'throttled'],
    [429, 'rateLimitExceeded', 'throttled'],
    [400, 'userProjectMissing', 'denied'],
    [400, 'invalidArgument', 'invalid'],
    [408, 'uploadBrokenConnection', 'unavailable'],
    [409, 'conflict', 'unavailable'],
    [413, 'uploadTooLarge', 'object-too-large'],
  ])('%i %s is %s', async ([status, reason, kind, message = 'their words']) => {
    const { driver } = await setUp({ intercept: () => refusal(status, reason, message) });
    const error = await failure(put(driver, 'a', 'x', { expect: null }));
    expect([error.kind, error.message.includes(reason), error.message.includes(message)]).toEqual([kind, true, true]);
  });

  test('a copy tells a source that was replaced from a target that was', async () => {
    const { driver } = await setUp();
    const [stale] = [await put(driver, 'a', 'old'), await put(driver, 'b')];
    const options = { ...(await continuing(driver, 'a', false)), expect: null };
    expect(await kindOf(driver.copy(stale, 'b', options))).toBe('precondition');
    await put(driver, 'a', 'new');
    expect(await kindOf(driver.copy(stale, 'c', options))).toBe('source-changed');
  });

  test('a copy goes on for as long as it advances, and ends when it does not', async () => {
    const { model, driver } = await setUp();
    const source = await put(driver, 'a', noise(100));
    let steps = 0;
    const unfinished = (total) => json({ done: false, rewriteToken: 'next', totalBytesRewritten: String(total) });
    model.intercept = ({ method }) => (method === 'POST' && ++steps < 30 ? unfinished(steps) : undefined);
    expect((await driver.copy(source, 'b', {})).size).toBe(100);
    model.intercept = ({ method }) => (method === 'POST' ? unfinished(7) : undefined);
    const { message, retryable } = await failure(driver.copy(source, 'c', {}));
    expect([message, retryable]).toEqual([expect.stringContaining('at 7 of 100 bytes'), false]);
  });

  test('a listing of parts that repeats its page ends', async () => {
    const { driver } = await setUp({ intercept: () => json({ nextPageToken: 'again' }) });
    expect((await failure(driver.abortUpload({ key: 'a', id: 'a'.repeat(16) }))).message).toContain('repeats');
  });
});

describe('checksums', () => {
  test('the CRC32C of pieces combines to that of the whole', async () => {
    for (let seed = 0; seed < 30; seed++) {
      const pieces = [...noise(1 + (seed % 6), seed)].map((byte, index) => noise((byte * byte) % 5000, seed + index));
      pieces.splice(seed % 3, 0, Buffer.alloc(0));
      const sums = pieces.map(async (piece) => ({ size: piece.length, crc32c: await checksumOf('crc32c', [piece]) }));
      expect(combinedCrc32c(await Promise.all(sums))).toBe(await checksumOf('crc32c', pieces));
    }
    expect(combinedCrc32c([{ size: 1 }])).toBeUndefined();
  });

  test('a composition of parts in the wrong order is refused', async () => {
    const { model, driver } = await setUp();
    const complete = await stage(driver, 'a', ['1', '2']);
    model.intercept = (request) => {
      if (!request.path.includes('/compose')) return;
      const body = JSON.parse(request.body);
      request.body = JSON.stringify({ ...body, sourceObjects: body.sourceObjects.reverse() });
    };
    expect([await kindOf(complete()), model.objects.has('a')]).toEqual(['unavailable', false]);
  });

  test('head, listings and a ranged read give that of the whole object', async () => {
    const { driver } = await setUp();
    await put(driver, 'md5', 'whole');
    await (
      await stage(driver, 'crc32c', ['who', 'le'])
    )();
    const { objects } = await driver.list({ prefix: '' });
    expect(objects).toHaveLength(2);
    for (const object of objects) {
      const seen = [object.checksum, (await driver.head(object.key)).checksum];
      await driver.read(object, { offset: 1, length: 2 }, () => {}, { onChecksum: (sum) => seen.push(sum) });
      const value = await checksumOf(object.key, [Buffer.from('whole')]);
      expect(seen).toEqual(Array(3).fill({ algorithm: object.key, value }));
    }
  });
});

describe('parts', () => {
  test.for([undefined, 'COLDLINE'])('are never soft-deleted or copied (class: %s)', async (storageClass) => {
    const { model, driver } = await setUp({ defaultClass: 'ARCHIVE' }, { storageClass });
    const object = await (await stage(driver, 'a', Array(40).fill('x')))();
    expect(object).toMatchObject({ size: 40, storageClass: storageClass ?? 'ARCHIVE' });
    expect([model.keys(), model.softDeleted]).toEqual([['a'], []]);
    expect(model.requests.filter(({ path }) => path.includes('rewriteTo'))).toEqual([]);
  });

  test('a class that is asked for only at completion is still given, under the condition', async () => {
    const { model, driver } = await setUp();
    await put(driver, 'a');
    const complete = await stage(driver, 'a', ['1', '2']);
    expect(await kindOf(complete({ storageClass: 'COLDLINE', expect: null }))).toBe('precondition');
    expect(await complete({ storageClass: 'COLDLINE' })).toMatchObject({ size: 2, storageClass: 'COLDLINE' });
    expect(model.keys()).toEqual(['a']);
  });

  test('a completion that fails after consuming some of them goes on from there', async () => {
    const { model, driver } = await setUp();
    const texts = Array.from({ length: 70 }, (_, index) => `${index},`);
    const complete = await stage(driver, 'a', texts);
    const loseReply = async (_, serve) => (await serve(), refusal(503, 'backendError'));
    model.intercept = firstTime(({ path }) => path.includes('/compose'), loseReply);
    expect(await kindOf(complete())).toBe('unavailable');
    await complete();
    expect([model.keys(), String(model.objects.get('a').data)]).toEqual([['a'], texts.join('')]);
  });

  test('those of an upload that an older release began can be aborted', async () => {
    const { model, driver } = await setUp();
    await model.put(`d/${ORPHAN}`, 'x');
    await driver.abortUpload({ key: 'd/a', id: 'a'.repeat(16) });
    expect(model.keys()).toEqual([]);
  });

  test("removing a directory takes the orphans, and spares this process's own upload", async () => {
    const { model, driver } = await setUp();
    await model.put(`d/${ORPHAN}`, 'x');
    const complete = await stage(driver, 'd/a', ['1']);
    await driver.list({ prefix: 'd/' });
    expect((await driver.delete([{ key: 'd/' }])).size).toBe(0);
    await complete();
    expect(model.keys()).toEqual(['d/a']);
  });

  test('a directory that holds only orphans is removed by rmdir, by a rename and by rm -r', async () => {
    const model = await GcsModel.start();
    const directories = ['bare/', 'marked/', 'old/sub/', 'command/', 'command/sub/'];
    for (const key of [...directories.map((directory) => directory + ORPHAN), 'marked/']) await model.put(key, '');
    expect(await cli(['rm', '-r', 'gs://box/command', ...model.args])).toMatchObject({ code: 0 });
    const mountPoint = await mounted(model);
    expect(await mountPoint.sh('ls -A bare; rmdir bare marked; mv old new; find .')).toBe('.\n./new\n./new/sub\n');
    await mountPoint.sync();
    expect(model.keys()).toEqual(['new/sub/']);
  });
});

describe('a hierarchical bucket', () => {
  async function withFolders() {
    const all = await setUp({ hierarchical: true });
    for (const key of ['t/a', 't/b/', 't/b/f', 't/c/d/f', 't/e/x/gone', 't/g', 't/h/gone', 'u/gone']) {
      await all.model.put(key, '');
      if (key.endsWith('gone')) all.model.objects.delete(key);
    }
    return all;
  }

  test.for([1, 2, 3, 1000])('lists each folder once and in order, %i entries to a page', async (limit) => {
    const { driver } = await withFolders();
    const tree = await listAll(driver, { prefix: 't/', recursive: true, limit });
    expect(tree.keys.join(' ')).toBe('t/ t/a t/b/ t/b/f t/c/ t/c/d/ t/c/d/f t/e/ t/e/x/ t/g t/h/');
    const level = await listAll(driver, { prefix: 't/', limit });
    expect([level.keys.join(' '), level.prefixes.join(' ')]).toEqual(['t/ t/a t/g', 't/b/ t/c/ t/e/ t/h/']);
    for (const page of [...tree.pages, ...level.pages]) {
      expect(page.objects.length + page.prefixes.length).toBeLessThanOrEqual(limit);
    }
    for (const { key, version } of tree.objects) expect((await driver.head(key)).version).toBe(version);
    const rest = await listAll(driver, { prefix: 't/', recursive: true, startAfter: 't/e/', limit });
    expect(rest.keys).toEqual(['t/e/x/', 't/g', 't/h/']);
  });

  test('a mount sees empty folders, moves them, and leaves none behind', async () => {
    const { model } = await withFolders();
    const mountPoint = await mounted(model);
    expect(await mountPoint.sh('ls . t/e; chmod 700 t/h; rmdir u; mv t v; rm -r v/c')).toBe('.:\nt\nu\n\nt/e:\nx\n');
    await mountPoint.sync();
    expect([...model.folders].sort()).toEqual(['v/', 'v/b/', 'v/e/', 'v/e/x/', 'v/h/']);
  });

  test('one batch removes nested folders, through a 503, and spares one that is not empty', async () => {
    const { model } = await withFolders();
    const { driver } = await open(model.url, model.options);
    model.intercept = firstTime(
      ({ method, path }) => method === 'DELETE' && path.includes('/folders/'),
      () => refusal(503, 'backendError'),
    );
    expect((await driver.delete(['t/', 't/e/', 't/e/x/', 't/h/'].map((key) => ({ key })))).size).toBe(0);
    expect([...model.folders].sort()).toEqual(['t/', 't/b/', 't/c/', 't/c/d/', 'u/']);
  });

  test('without rights to folders its objects are still listed, with one warning', async () => {
    const { model, driver, log } = await withFolders();
    model.intercept = ({ path }) => (path.includes('/folders') ? refusal(403, 'forbidden') : undefined);
    expect((await listAll(driver, { prefix: 't/c/', recursive: true })).keys).toEqual(['t/c/d/f']);
    expect((await listAll(driver, { prefix: 't/c/' })).prefixes).toEqual(['t/c/d/']);
    expect(log.lines).toEqual([expect.stringMatching(/^warn: empty folders may be missed/)]);
  });
});
