// What `doctor` says that a store guarantees.
import { expect, test } from 'vitest';
import { assumeConditions } from '../../src/cli/doctor/conditions.js';
import { examineFeatures } from '../../src/cli/doctor/features.js';
import { Examination } from '../../src/cli/doctor/finding.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';

const NONE = { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false };
const ALL = (kept) => Object.fromEntries(['create', ...Object.keys(NONE)].map((name) => [name, kept]));

async function findingOf(check, driver) {
  const findings = [];
  await examineFeatures(new Examination('store', (finding) => findings.push(finding)), driver);
  return findings.find((finding) => finding.check === check);
}

test('without --write, the conditions are those that the driver trusts', () => {
  expect(assumeConditions({ conditions: NONE })).toMatchObject({
    detail: expect.stringMatching(/enforced on nothing; a mount looks just before each put, multipart/),
    conditions: ALL('checked'),
  });
  expect(assumeConditions({ conditions: { ...NONE, copySource: true }, enforcesCreate: true })).toMatchObject({
    detail: expect.stringMatching(/on put of a new object, copy source; .* each put over an object, multipart/),
    conditions: { ...ALL('checked'), create: 'enforced', copySource: 'enforced' },
  });
});

test('with --write, they are those that the store was seen to enforce', async () => {
  const inner = createMemoryDriver({ conditions: { put: false } });
  const honest = createMemoryDriver();
  const put = (key, body, options) =>
    honest.put(key, body, { ...options, expect: options.expect === null ? null : undefined });
  expect(await findingOf('conditions', { ...forwardTo(honest), capabilities: inner.capabilities, put })).toMatchObject({
    status: 'warning',
    conditions: { ...ALL('enforced'), put: 'checked' },
  });
});

test.for([
  [true, true, { status: 'ok', uploadChecksums: true }],
  [true, false, { status: 'warning', uploadChecksums: false, remedy: expect.stringContaining('--checksums off') }],
  [undefined, undefined, { status: 'skipped', uploadChecksums: false }],
])('checksums are judged after the writes: %s at first, and then %s', async ([before, after, expected]) => {
  const inner = createMemoryDriver();
  const capabilities = { ...inner.capabilities, verifiesUploads: before };
  function put(...args) {
    capabilities.verifiesUploads = after;
    return inner.put(...args);
  }
  expect(await findingOf('checksums', { ...forwardTo(inner), capabilities, put })).toMatchObject(expected);
});
