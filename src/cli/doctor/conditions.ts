// Probes which preconditions a store enforces, by making calls that ought to be refused.
import type { EnforcedConditions } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { failed, ok, warning, type Verdict } from './finding.js';
import { PLAIN, type Scratch } from './scratch.js';

type Condition = keyof EnforcedConditions;

const NAMES: Record<Condition, string> = {
  put: 'put',
  completeUpload: 'multipart upload',
  copyTarget: 'copy target',
  copySource: 'copy source',
  delete: 'delete',
};
const CONDITIONS = Object.keys(NAMES) as Condition[];

const ONE_WRITER = 'Let only one machine write each file, or use a store or a release that enforces conditions';

async function isRefused(call: Promise<unknown>): Promise<boolean> {
  try {
    await call;
    return false;
  } catch (error) {
    if (isStoreError(error, 'precondition', 'source-changed')) return true;
    throw error;
  }
}

/** Probes If-Match and If-None-Match separately: a store may honour one and ignore the other. */
async function guardsTarget(scratch: Scratch, write: (key: string, expect: string | null) => Promise<unknown>) {
  const { key, version } = await scratch.staleObject();
  return (await isRefused(write(key, version))) && isRefused(write(key, null));
}

const PROBES: Record<Condition, (scratch: Scratch) => Promise<boolean>> = {
  put: (scratch) => guardsTarget(scratch, (key, expect) => scratch.put('late', { ...PLAIN, expect }, key)),

  completeUpload: (scratch) =>
    guardsTarget(scratch, async (key, expect) => {
      const upload = await scratch.beginUpload(key);
      const part = await scratch.driver.putPart(upload, 1, [Buffer.from('late')]);
      await scratch.driver.completeUpload(upload, [part], { ...PLAIN, expect });
    }),

  async copyTarget(scratch) {
    const source = await scratch.put('late');
    return guardsTarget(scratch, (key, expect) => scratch.driver.copy(source, key, { expect }));
  },

  copySource: async (scratch) => isRefused(scratch.driver.copy(await scratch.staleObject(), scratch.newKey(), {})),

  async delete(scratch) {
    const { key, version } = await scratch.staleObject();
    const refusal = (await scratch.driver.delete([{ key, version }])).get(key);
    return refusal !== undefined && isRefused(Promise.reject(refusal));
  },
};

const namesOf = (conditions: Condition[]) => conditions.map((condition) => NAMES[condition]).join(', ') || 'nothing';

function describe(enforced: Condition[]): string {
  const rest = CONDITIONS.filter((condition) => !enforced.includes(condition));
  return namesOf(enforced) + (rest.length > 0 ? `; a mount looks just before each ${namesOf(rest)}` : '');
}

export function describeAssumed(trusted: EnforcedConditions): string {
  return `Taken to be enforced on ${describe(CONDITIONS.filter((condition) => trusted[condition]))}`;
}

export async function examineConditions(scratch: Scratch): Promise<Verdict> {
  const ignored: Condition[] = [];
  for (const condition of CONDITIONS) if (!(await PROBES[condition](scratch))) ignored.push(condition);

  // Read after the probes, since a driver turns off a condition that its store rejects as unsupported.
  const trusted = scratch.driver.capabilities.conditions;
  const betrayed = ignored.filter((condition) => trusted[condition]);
  if (betrayed.length > 0) {
    const detail = `The store ignores them on ${namesOf(betrayed)}, so a mount can overwrite another writer's work unseen`;
    return failed(detail, ONE_WRITER);
  }
  const detail = `Enforced on ${describe(CONDITIONS.filter((condition) => !ignored.includes(condition)))}`;
  return ignored.includes('put') ? warning(detail, ONE_WRITER) : ok(detail);
}
