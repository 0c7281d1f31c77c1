// A store's guarantees in words, for `doctor` and `status`.
import type { Condition, Guarantees } from '../store/guarantees.js';

const NAMES: Record<Condition, string> = {
  put: 'put',
  completeUpload: 'multipart upload',
  copyTarget: 'copy target',
  copySource: 'copy source',
  delete: 'delete',
};

export const CONDITIONS = Object.keys(NAMES) as Condition[];

export const namesOf = (conditions: Condition[]) => conditions.map((condition) => NAMES[condition]).join(', ');

/** The calls whose conditions are kept in this way. Empty if there are none. */
export function callsThatAre(kept: 'enforced' | 'checked', conditions: Guarantees['conditions']): string {
  const calls = CONDITIONS.filter((condition) => conditions[condition] === kept);
  if (conditions.create === conditions.put) return namesOf(calls);
  const put = conditions.create === kept ? 'put of a new object' : 'put over an object';
  return [put, ...calls.filter((call) => call !== 'put').map((call) => NAMES[call])].join(', ');
}
