// kill -9, at random moments and at chosen ones, on Ceph RGW.
// For a long run, in each write mode: CRASH_ROUNDS=100 CRASH_SEED=7 npx vitest run crashes -t 'random moments'
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { cli, mount } from '../support/mount.js';
import { CLEAN, failing, reportOf, UNFLUSHED } from '../support/reports.js';
import { waitFor } from '../support/servers/tools.js';
import { Worker } from './crashes/worker.js';
import { digest, filesIn, objectsIn, putAll, rescuedBy } from './outside.js';
import { seeded } from './seeded.js';

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 3);
const SEED = process.env.CRASH_SEED ?? '1';
const MiB = 2 ** 20;

const SMALL = { sizes: [1, 200_000], mostFiles: 12 };
const MULTIPART = { sizes: [9 * MiB, 18 * MiB], mostFiles: 2 };

async function openUploads({ client, name: Bucket }) {
  const { Uploads = [] } = await client.sdk.listMultipartUploads({ Bucket });
  return Promise.all(
    Uploads.map(async ({ Key, UploadId }) => {
      const { Parts = [] } = await client.sdk.listParts({ Bucket, Key, UploadId });
      return { key: Key, parts: Parts.length };
    }),
  );
}

describe.skipIf(!(await available('ceph')))('kill -9 at random moments', () => {
  async function expectWholeObjects(bucket, worker, prefix, writeBack) {
    const stored = await objectsIn(bucket, prefix, digest);
    const mixed = Object.keys(stored).filter((path) => !worker.versions.has(stored[path]));
    expect(mixed, 'objects that nobody wrote').toEqual([]);
    if (writeBack) return;
    const { before, after } = worker.outcomes();
    const untouched = Object.entries(before).filter(([path, bytes]) => after[path] === bytes);
    expect(stored, 'the bucket before recovery').toMatchObject(Object.fromEntries(untouched));
  }

  /** Only a write that the kill interrupted may be set aside. It need not be: it may not have begun, or be flushed. */
  async function expectOnlyDraftsNamed(mounted, workers, round) {
    const report = await reportOf('sync', mounted);
    const open = workers.flatMap(({ writing }, n) => (writing ? [`${n}/${writing}`] : []));
    const drafts = open.filter((path) => report.failed.some(([named]) => named === path));
    const expected = drafts.length > 0 ? failing(Object.fromEntries(drafts.map((path) => [path, UNFLUSHED]))) : CLEAN;
    expect(report, `round ${round}, killed in: ${workers.map(({ last }) => last).join('; ')}`).toEqual(expected);
  }

  test.each([
    ['by default', false],
    ['with --write-back', true],
  ])('loses nothing that was acknowledged, %s', { timeout: 60_000 * ROUNDS }, async (_, writeBack) => {
    const bucket = await createBucket('ceph');
    onTestFinished(bucket.empty);
    const mounted = await mount(bucket, { args: writeBack ? ['--write-back'] : [] });
    const seed = `${SEED}/${writeBack}`;
    const workers = [SMALL, SMALL, SMALL, MULTIPART].map(
      (load, n) => new Worker(mounted.path(`${n}`), `${seed}/${n}`, load),
    );
    for (const { root } of workers) await fs.mkdir(root);
    const { below } = seeded(seed);

    for (let round = 1; round <= ROUNDS; round++) {
      const running = workers.map((worker) => worker.run());
      expect(await Promise.race([...running, sleep(100 + below(1200))]), 'a failure before the kill').toBeUndefined();
      await mounted.kill();
      await Promise.all(running);
      await Promise.all(workers.map((worker, n) => expectWholeObjects(bucket, worker, `${n}/`, writeBack)));

      await mounted.remount();
      if (below(4) === 0) {
        await sleep(below(100));
        await mounted.kill();
        await mounted.remount();
      }
      const shown = await Promise.all(workers.map(({ root }) => filesIn(root, digest)));
      await expectOnlyDraftsNamed(mounted, workers, round);

      for (const [n, worker] of workers.entries()) {
        const where = `round ${round}, worker ${n}, killed in: ${worker.last}`;
        const outcomes = worker.outcomes();
        const outcome = isDeepStrictEqual(shown[n], outcomes.after) ? 'after' : 'before';
        expect(shown[n], `the mount, ${where}`).toEqual(outcomes[outcome]);
        expect(await objectsIn(bucket, `${n}/`, digest), `the bucket, ${where}`).toEqual(outcomes[outcome]);
        worker.resumeFrom(outcome);
      }
      // An upload whose id had not come back yet cannot be known to the journal. It has no parts, and costs nothing.
      expect((await openUploads(bucket)).filter(({ parts }) => parts > 0)).toEqual([]);
    }
    await mounted.unmount();
    const acknowledged = workers.reduce((sum, worker) => sum + worker.acknowledged, 0);
    expect(acknowledged).toBeGreaterThan(ROUNDS);
    if (process.env.CRASH_ROUNDS) console.log(`${ROUNDS} rounds, ${acknowledged} acknowledged changes`);
  });
});

describe.skipIf(!(await available('ceph')))('the mount after a kill -9', () => {
  async function setUp(objects = {}, args = ['--write-back']) {
    const { proxy, ...bucket } = await createProxiedBucket('ceph');
    onTestFinished(() => proxy.close());
    await putAll(bucket, objects);
    return { bucket, proxy, mounted: await mount(bucket, { args }) };
  }

  /** Leaves what the script did in the journal, and none of it in the bucket. */
  async function crashWithBacklog(script, objects = {}) {
    const { bucket, proxy, mounted } = await setUp(objects);
    proxy.inject('hang', { method: ['PUT', 'POST', 'DELETE'] });
    await mounted.sh(script);
    await mounted.kill();
    proxy.heal();
    expect(await objectsIn(bucket)).toEqual(objects);
    return { bucket, mounted };
  }

  async function ownFiles({ cacheDir }, pattern) {
    const paths = await fs.readdir(cacheDir, { recursive: true });
    return paths.filter((path) => pattern.test(path)).map((path) => join(cacheDir, path));
  }

  test('sends what a --write-back mount left, though it has no --write-back itself', async () => {
    const { bucket, mounted } = await crashWithBacklog(
      'mkdir d; echo new > d/new; chmod 600 d/new; echo more >> log; mv old d/moved; rm doomed; ln -s new d/link',
      { log: 'first\n', old: 'old\n', doomed: 'doomed\n' },
    );
    await mounted.remount({ args: [] });
    await mounted.sync();
    const expected = { 'd/': '', 'd/new': 'new\n', 'd/link': 'new', 'd/moved': 'old\n', log: 'first\nmore\n' };
    expect(await objectsIn(bucket)).toEqual(expected);
    expect(await (await mount(bucket)).sh('stat -c %a d/new; cat d/link')).toBe('600\nnew\n');
  });

  test.each([
    ['some copies are made', 'hang', { kind: 'COPY', key: /[5-9]$/ }],
    ['the copies are made, and their replies lost', 'stall', { kind: 'COPY' }],
    ['no source is deleted yet', 'hang', { kind: ['DELETE', 'DELETE_BATCH'] }],
  ])('finishes the rename of a directory when %s', async (_, fault, requests) => {
    const tree = (name) => Object.fromEntries([...Array(10).keys()].map((n) => [`${name}/${n}`, `file ${n}`]));
    const { bucket, proxy, mounted } = await setUp(tree('from'), []);
    const rule = proxy.inject(fault, requests);
    const renaming = expect(fs.rename(mounted.path('from'), mounted.path('to'))).rejects.toThrow();
    await waitFor(
      'a half-done rename',
      async () => rule.hits > 0 && (await bucket.client.keys('to/')).length > 0,
      20_000,
    );
    await mounted.kill();
    await renaming;
    expect(await bucket.client.keys('from/')).not.toEqual([]);

    proxy.heal();
    await mounted.remount();
    expect(await filesIn(mounted.directory)).toEqual({ 'to/': '', ...tree('to') });
    await mounted.sync();
    expect(await objectsIn(bucket)).toEqual(tree('to'));
  });

  test('keeps unflushed writes for the user, leaves the object alone, and aborts only its own upload', async () => {
    const { bucket, mounted } = await setUp({ report: 'good' }, []);
    await bucket.client.sdk.createMultipartUpload({ Bucket: bucket.name, Key: 'theirs' });
    const written = seeded(SEED).bytes(20 * MiB);
    const file = await fs.open(mounted.path('report'), 'w');
    await file.write(written);
    await waitFor('a part', async () => (await openUploads(bucket)).some(({ parts }) => parts > 0), 20_000);
    await mounted.kill();
    await expect(file.close()).rejects.toThrow();

    await mounted.remount();
    expect(await reportOf('sync', mounted)).toEqual(failing({ report: UNFLUSHED }));
    expect(await objectsIn(bucket)).toEqual({ report: 'good' });
    expect(await mounted.sh('cat report')).toBe('good');
    expect(await openUploads(bucket)).toEqual([{ key: 'theirs', parts: 0 }]);
    const rescued = await rescuedBy(mounted);
    expect(rescued.map(({ path, bytes }) => [path, digest(bytes)])).toEqual([['report', digest(written)]]);
    expect(mounted.log()).toContain(rescued[0].directory);
  });

  test('sends no staged file that has been altered, cut or lost, and keeps what is left of it', async () => {
    const good = { altered: 'good', cut: 'good', lost: 'good', sound: 'good' };
    const { bucket, mounted } = await crashWithBacklog(
      'for f in altered cut lost sound; do printf $f > $f; done',
      good,
    );
    for (const path of await ownFiles(mounted, /\/staging\/./)) {
      const name = await fs.readFile(path, 'utf8');
      if (name === 'altered') await fs.writeFile(path, 'alterXd');
      if (name === 'cut') await fs.truncate(path, 2);
      if (name === 'lost') await fs.rm(path);
    }

    await mounted.remount();
    const { code, stderr } = await cli(['sync', mounted.directory]);
    for (const name of ['altered', 'cut', 'lost']) expect(stderr).toMatch(new RegExp(`Failed: ${name}: .*checksum`));
    expect(code).toBe(1);
    expect(await objectsIn(bucket)).toEqual({ ...good, sound: 'sound' });
    expect(await filesIn(mounted.directory)).toEqual({ ...good, sound: 'sound' });
    const rescued = Object.fromEntries((await rescuedBy(mounted)).map(({ path, bytes }) => [path, String(bytes)]));
    expect(rescued).toEqual({ altered: 'alterXd', cut: 'cu\0' });
  });

  test('rebuilds a corrupt metadata cache, and still has the journal', async () => {
    const { bucket, mounted } = await crashWithBacklog('ls > /dev/null; echo new > new; mv old moved', { old: 'old' });
    const caches = await ownFiles(mounted, /^cache\/.*\/metadata.*\.db/);
    expect(caches).not.toEqual([]);
    for (const path of caches) await fs.writeFile(path, seeded(SEED).bytes(50_000));

    await mounted.remount();
    expect(await filesIn(mounted.directory)).toEqual({ new: 'new\n', moved: 'old' });
    await mounted.sync();
    expect(await objectsIn(bucket)).toEqual({ new: 'new\n', moved: 'old' });
    expect(mounted.log()).toMatch(/The cache \S*metadata-1.db could not be used .* rebuilt/);
  });

  test("never takes a live daemon's journal, and sends all that dead ones left", async () => {
    const { bucket, proxy, mounted: first } = await setUp();
    const held = proxy.inject('hang', { method: 'PUT' });
    await first.sh('echo 1 > first');
    await waitFor('the upload to be held', () => held.hits > 0, 20_000);
    proxy.heal();

    const second = await mount(bucket, { cacheDir: first.cacheDir, args: ['--write-back'] });
    await second.sync();
    expect(await second.sh('ls')).toBe('');
    expect(await objectsIn(bucket)).toEqual({});
    proxy.inject('hang', { method: 'PUT' });
    await second.sh('echo 2 > second');
    await Promise.all([first.kill(), second.kill()]);

    proxy.heal();
    await Promise.all([first.remount(), second.remount()]);
    await Promise.all([first.sync(), second.sync()]);
    expect(await objectsIn(bucket)).toEqual({ first: '1\n', second: '2\n' });
  });
});
