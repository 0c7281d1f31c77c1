// A store in memory under a policy that is typed as a user would type it.
import { POLICY_OPTIONS } from '../../src/config/policy-options.js';
import { readGiven } from '../../src/config/table.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withPolicy } from '../../src/policy/index.js';
import { listAll, recordingLog } from '../store/helpers.js';

/** Takes `name=value` or `name`. */
export function policyOf(...options) {
  const assignments = options.map((option) => {
    const [, name, text] = /^([^=]*)(?:=(.*))?$/s.exec(option);
    return { name, text, prefix: '--' };
  });
  return readGiven(POLICY_OPTIONS, assignments);
}

export function subject(options = [], { bucket = createMemoryDriver(), ...context } = {}) {
  const log = recordingLog();
  const { driver, handle } = withPolicy(bucket, policyOf(...options), { log, ...context });
  return { bucket, driver, handle, trash: handle.trash, log };
}

export const keysOf = async (driver, prefix = '') => (await listAll(driver, { prefix, recursive: true })).keys;

export const trashed = async (trash, path) => (await trash.list(path)).map((entry) => entry.path);

/** Throws the key's failure, as the other calls of a driver do. */
export async function remove(driver, key, deletion = {}) {
  for (const error of (await driver.delete([{ key, ...deletion }])).values()) throw error;
}
