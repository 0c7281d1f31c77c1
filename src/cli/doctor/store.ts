// What a mount needs of its store. A composite store is checked member by member.
import type { PlainSpec, StoreSpec } from '../../config/store-spec.js';
import type { Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { withPrefix } from '../../store/wrappers/prefix.js';
import { withRetry } from '../../store/wrappers/retry.js';
import { openSpec, type Store, type StoreContext } from '../../open/index.js';
import { loadProvider } from '../../drivers/index.js';
import type { Source, StoreOptions } from '../../store/provider.js';
import { labelOf, parseSource } from '../../store/source.js';
import { examineClock } from './clock.js';
import { assumeConditions } from './conditions.js';
import { examineFeatures, judgeChecksums } from './features.js';
import { Examination, ok, skipped, verdictOn, type Finding, type Verdict } from './finding.js';
import { readBytes } from './scratch.js';

const CHECK_SOURCE = 'Check the source and its options';
const S3_SCHEMES = ['s3', 'r2', 'b2', 'minio'];
const SEARCH = { pages: 4, entries: 50 };

export interface Visit extends StoreContext {
  write: boolean;
  report: (finding: Finding) => void;
}

const asPrefix = (path = '') => path.replace(/(?<=[^/])$/, '/');

function membersOf(spec: Exclude<StoreSpec, PlainSpec>): [role: string, member: StoreSpec][] {
  switch (spec.type) {
    case 'tiered':
      return Object.entries({ hot: spec.hot, cold: spec.cold });
    case 'mirror':
      return Object.entries({ primary: spec.primary, backup: spec.backup });
    case 'pool':
      return spec.members.map((member, index) => [`member ${index + 1}`, member]);
  }
}

/** Any object with bytes in it, from the first few directories. */
async function findObject(driver: Driver): Promise<ObjectInfo | undefined> {
  const prefixes = [''];
  for (let pages = 0, prefix; pages < SEARCH.pages && (prefix = prefixes.pop()) !== undefined; pages++) {
    const page = await driver.list({ prefix, limit: SEARCH.entries });
    // Other storage classes may charge for a read, or refuse it.
    const found = page.objects.find(({ size, storageClass }) => size > 0 && storageClass === undefined);
    if (found) return found;
    prefixes.push(...page.prefixes);
  }
  return undefined;
}

async function examineRead(driver: Driver): Promise<Verdict> {
  const object = await findObject(driver);
  if (!object) return skipped('No object was found to try');
  try {
    await readBytes(driver, await driver.head(object.key), 0, 1);
  } catch (error) {
    if (isStoreError(error, 'not-found', 'precondition', 'archived')) return skipped(error.message);
    throw error;
  }
  return ok(`Read a byte of ${object.key}`);
}

/** Uses a bare driver, since an opened store's wrappers emulate the conditions that the bucket ignores. */
async function examineWriting(member: Examination, { url, options, path }: PlainSpec, visit: Visit): Promise<void> {
  const source = parseSource(url, options);
  const { driver, prefix } = await (await loadProvider(source.scheme))(source, visit);
  await examineFeatures(member, withRetry(withPrefix(driver, prefix + asPrefix(path)), visit));
  driver.close();
}

/** The options with the CA bundle that the store's driver uses, which for S3 may come from the AWS settings. */
async function withCaBundle({ scheme, options }: Source): Promise<StoreOptions> {
  if (!S3_SCHEMES.includes(scheme)) return options;
  const { caBundleOf } = await import('../../drivers/s3/aws-settings.js');
  return { ...options, caBundle: await caBundleOf(options) };
}

async function examineOpen(member: Examination, store: Store, spec: PlainSpec, visit: Visit): Promise<void> {
  const { driver } = store;
  const admitted = await member.run('access', CHECK_SOURCE, async () => {
    await store.check();
    return ok('The store answers, and our credentials may list it');
  });
  // Check the clock even after a refusal, which clock skew may have caused.
  const options = await withCaBundle(parseSource(spec.url, spec.options));
  await member.run('clock', CHECK_SOURCE, () => examineClock(driver.publicUrl?.(''), options));
  if (!admitted) return;

  await member.run('read', 'Allow these credentials to read objects', () => examineRead(driver));
  if (!driver.capabilities.writable) member.note('write', skipped('The store is read-only'));
  else if (visit.write) await examineWriting(member, spec, visit);
  else {
    member.note('write', skipped('Add --write to try writing, copying, conditions and deleting'));
    member.note('conditions', assumeConditions(driver.capabilities));
    member.note('checksums', judgeChecksums(driver.capabilities));
  }
}

async function examinePlain(spec: PlainSpec, role: string, visit: Visit): Promise<void> {
  const label = labelOf(parseSource(spec.url));
  const place = spec.path ? asPrefix(label) + spec.path : label;
  const name = [role, spec.name].filter(Boolean).join(': ');
  const member = new Examination(name ? `${name} (${place})` : place, visit.report);
  let store: Store | undefined;
  try {
    // Examine the bucket itself, without rules, trash or CDN.
    store = await openSpec({ ...spec, policy: {}, publicUrl: undefined }, visit);
    await examineOpen(member, store, spec, visit);
  } catch (error) {
    member.note('access', verdictOn(error, CHECK_SOURCE));
  } finally {
    await store?.close();
  }
}

async function examineMembers(spec: StoreSpec, role: string, visit: Visit): Promise<void> {
  if (spec.type === 'plain') return examinePlain(spec, role, visit);
  for (const [part, member] of membersOf(spec)) {
    const path = asPrefix(member.path) + (spec.path ?? '');
    await examineMembers({ ...member, path }, `${role && `${role}: `}${spec.name}, ${part}`, visit);
  }
}

export async function examineStore(spec: StoreSpec, visit: Visit): Promise<void> {
  const findings: Finding[] = [];
  const report = (finding: Finding) => {
    findings.push(finding);
    visit.report(finding);
  };
  await examineMembers(spec, '', { ...visit, report });
  if (spec.type === 'plain' || findings.some(({ status }) => status === 'failed')) return;

  await new Examination(spec.name, report).run('members', 'Check its table in the config file', async () => {
    await (await openSpec(spec, visit)).close();
    return ok(`They open together as a ${spec.type} store`);
  });
}
