// doctor's checks of a store, in process: on the real servers, and on stores that are made to misbehave.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { examineClock } from '../../src/cli/doctor/clock.js';
import { examineFeatures } from '../../src/cli/doctor/features.js';
import { Examination } from '../../src/cli/doctor/finding.js';
import { examineStore } from '../../src/cli/doctor/store.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { NO_LOG } from '../../src/support/log.js';
import { available, createBucket } from '../support/buckets.js';
import { createProxiedBucket } from '../support/fault-proxy.js';

const byCheck = (findings) => Object.fromEntries(findings.map((finding) => [finding.check, finding]));
const faultsIn = (findings) => Object.values(findings).filter(({ remedy }) => remedy !== undefined);
const failure = (detail, remedy) => ({
  status: 'failed',
  detail: expect.stringMatching(detail),
  remedy: expect.stringMatching(remedy),
});

async function examine({ url, options, env = {} }, { write = false, ...spec } = {}) {
  Object.assign(process.env, env);
  const findings = [];
  const visit = { log: NO_LOG, timeout: 30_000, write, report: (finding) => findings.push(finding) };
  await examineStore({ type: 'plain', url, options, policy: {}, ...spec }, visit);
  return byCheck(findings);
}

const ALL_ENFORCED = 'Enforced on put, multipart upload, copy target, copy source, delete';

for (const [server, conditions] of Object.entries({
  ceph: /^Enforced on put\b.*; a mount looks just before each multipart upload, .*delete$/,
  'fake-gcs': /^Enforced on put\b/,
  azurite: /^Enforced on put\b/,
  local: ALL_ENFORCED,
})) {
  test.runIf(await available(server))(`--write tries every feature of ${server}, and leaves it as it was`, async () => {
    const bucket = await createBucket(server);
    await bucket.client.put('photos/a', 'mine');
    const before = await bucket.client.keys();
    const findings = await examine(bucket, { write: true });

    expect(faultsIn(findings)).toEqual([]);
    const tried = ['access', 'read', 'write', 'listing', 'metadata', 'copy', 'multipart', 'part-copy', 'delete'];
    expect(tried.filter((check) => findings[check].status !== 'ok')).toEqual([]);
    expect(findings.conditions.detail).toMatch(conditions);
    expect(findings.clock.status).toBe(server === 'local' ? 'skipped' : 'ok');
    expect(await bucket.client.keys()).toEqual(before);
  });
}

test.runIf(await available('minio-tls'))(
  'the clock of a store is read with the authority of AWS_CA_BUNDLE',
  async () => {
    const { url, options } = await createBucket('minio-tls');
    const { caBundle, ...others } = options;
    onTestFinished(() => void delete process.env.AWS_CA_BUNDLE);
    const findings = await examine({ url, options: others, env: { AWS_CA_BUNDLE: caBundle } });
    expect(findings).toMatchObject({ access: { status: 'ok' }, clock: { status: 'ok' } });
  },
);

describe.runIf(await available('ceph'))('behind a proxy', () => {
  async function proxied() {
    const bucket = await createProxiedBucket('ceph');
    onTestFinished(() => bucket.proxy.close());
    await bucket.client.put('team/a', 'mine');
    return bucket;
  }

  test('without --write it only reads, and says what it has not tried', async () => {
    const bucket = await proxied();
    const findings = await examine(bucket);
    expect(new Set(bucket.proxy.takeRequests().map(({ method }) => method))).toEqual(new Set(['GET', 'HEAD']));
    expect(findings).toMatchObject({
      read: { status: 'ok', detail: 'Read a byte of team/a' },
      write: { status: 'skipped', detail: expect.stringContaining('--write') },
      conditions: { status: 'skipped' },
    });
  });

  test('it writes only below the path that it was given', async () => {
    const bucket = await proxied();
    expect(faultsIn(await examine(bucket, { write: true, path: 'team' }))).toEqual([]);
    const written = bucket.proxy.takeRequests().filter(({ method }) => method === 'PUT');
    const places = new Set(written.map(({ key }) => key.replace(/-[\da-f]+-\d+$/, '')));
    expect(places).toEqual(new Set(['team/.bucketmount-doctor']));
  });

  test.each([
    ['access', { kind: 'LIST' }, /Listing it must be allowed/],
    ['read', { kind: 'GET' }, /Allow .* to read/],
    ['write', { method: 'PUT' }, /--read-only/],
    ['copy', { kind: 'COPY' }, /renames will fail/],
    ['delete', { method: 'DELETE' }, /Remove any \.bucketmount-doctor-\w+-\*/],
  ])('a refusal fails the check of %s, with its remedy', async (check, rule, remedy) => {
    const bucket = await proxied();
    bucket.proxy.inject('deny', rule);
    const findings = await examine(bucket, { write: true });
    expect(findings[check]).toMatchObject(failure(/AccessDenied|403/, remedy));
  });

  test('wrong credentials are named with where they come from, and are not shown', async () => {
    const bucket = await createBucket('ceph');
    const secret = process.env.AWS_SECRET_ACCESS_KEY;
    onTestFinished(() => void (process.env.AWS_SECRET_ACCESS_KEY = secret));
    const findings = await examine({ ...bucket, env: { AWS_SECRET_ACCESS_KEY: 'not-the-secret' } }, { write: true });
    expect(Object.keys(findings)).toEqual(['access', 'clock']);
    expect(findings.access).toMatchObject(failure(/SignatureDoesNotMatch/, /^Credentials .* AWS_ACCESS_KEY_ID/));
    expect(JSON.stringify(findings)).not.toContain('not-the-secret');
  });
});

describe('a store that misbehaves', () => {
  async function examineFaulty(faults, overrides) {
    const inner = createMemoryDriver(overrides);
    const findings = [];
    const examination = new Examination('store', (finding) => findings.push(finding));
    await examineFeatures(examination, { ...forwardTo(inner), ...faults(inner) });
    return faultsIn(findings);
  }
  const ignoring = (ignored) => (inner) => ({
    put: (key, body, options) =>
      inner.put(key, body, { ...options, expect: ignored(options.expect) ? undefined : options.expect }),
  });

  test.each([
    ['a version', (expected) => typeof expected === 'string'],
    ['"no object"', (expected) => expected === null],
  ])('by ignoring %s on a put, where a mount would trust it', async (_, ignored) => {
    expect(await examineFaulty(ignoring(ignored))).toMatchObject([failure(/ignores them on put,/, /only one machine/)]);
  });

  test('by ignoring them where a mount knows it, which is only a warning', async () => {
    const faults = await examineFaulty(
      ignoring(() => true),
      { conditions: { put: false } },
    );
    expect(faults).toMatchObject([{ status: 'warning', detail: expect.stringMatching(/just before each put$/) }]);
  });

  test('by dropping metadata', async () => {
    const details = { headers: {}, metadata: {} };
    const faults = await examineFaulty((inner) => ({
      put: (key, body, rest) => inner.put(key, body, { ...rest, details }),
    }));
    expect(faults).toMatchObject([{ check: 'metadata', remedy: 'Mount with --attributes never' }]);
  });

  test('by ignoring the start of a range', async () => {
    const faults = await examineFaulty((inner) => ({
      read: (object, { length }, sink) => inner.read(object, { offset: 0, length }, sink),
    }));
    expect(faults).toMatchObject([{ check: 'write', ...failure(/wrong bytes/, /Do not mount/) }]);
  });

  test('by keeping what it says it has deleted', async () => {
    const faults = await examineFaulty(() => ({ delete: async () => new Map() }));
    expect(faults.map(({ check }) => check)).toEqual(['conditions', 'delete']);
  });
});

test.each([
  { offset: 0, status: 'ok', detail: /agrees/ },
  { offset: -300, status: 'warning', detail: /5 min ahead of/ },
  { offset: 3600, status: 'failed', detail: /60 min behind/ },
  { offset: -3600, age: 3600, status: 'ok', detail: /agrees/ },
  { offset: NaN, status: 'skipped', detail: /did not tell/ },
])("a store's clock that is off by $offset s is judged $status", async ({ offset, age = 0, ...verdict }) => {
  const server = createServer((_, response) =>
    response.writeHead(403, { date: new Date(Date.now() + offset * 1000).toUTCString(), age }).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { status, detail } = await examineClock(`http://127.0.0.1:${server.address().port}/bucket/`, {});
  expect({ status, detail }).toEqual({ ...verdict, detail: expect.stringMatching(verdict.detail) });
});
