// Probes which preconditions a store enforces, by making calls that ought to be refused.
import type { Capabilities, EnforcedConditions } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { guaranteesOf, type Condition, type Guarantees } from '../../store/guarantees.js';
import { callsThatAre, CONDITIONS, namesOf } from '../guarantees.js';
import { failed, ok, skipped, warning, type Verdict } from './finding.js';
import { PLAIN, type Scratch } from './scratch.js';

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

function describe(conditions: Guarantees['conditions']): string {
  const checked = callsThatAre('checked', conditions);
  return (
    (callsThatAre('enforced', conditions) || 'nothing') + (checked && `; a mount looks just before each ${checked}`)
  );
}

export function assumeConditions(capabilities: Capabilities): Verdict {
  const { conditions } = guaranteesOf(capabilities);
  return { ...skipped(`Taken to be enforced on ${describe(conditions)}`), conditions };
}

async function guardsCreate(scratch: Scratch): Promise<boolean> {
  const { key } = await scratch.put('first');
  return isRefused(scratch.put('late', { ...PLAIN, expect: null }, key));
}

export async function examineConditions(scratch: Scratch): Promise<Verdict> {
  const seen = {} as EnforcedConditions;
  for (const condition of CONDITIONS) seen[condition] = await PROBES[condition](scratch);
  const { conditions } = guaranteesOf({ conditions: seen, enforcesCreate: seen.put || (await guardsCreate(scratch)) });

  // Read after the probes, since a driver turns off a condition that its store rejects as unsupported.
  const trusted = scratch.driver.capabilities.conditions;
  const betrayed = CONDITIONS.filter((condition) => trusted[condition] && !seen[condition]);
  if (betrayed.length > 0) {
    const detail = `The store ignores them on ${namesOf(betrayed)}, so a mount can overwrite another writer's work unseen`;
    return { ...failed(detail, ONE_WRITER), conditions };
  }
  const detail = `Enforced on ${describe(conditions)}`;
  return { ...(seen.put ? ok(detail) : warning(detail, ONE_WRITER)), conditions };
}
