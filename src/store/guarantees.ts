// What a store promises a writer, in the form that `status` and `doctor` report.
import type { Capabilities, EnforcedConditions } from './driver.js';

export type Condition = keyof EnforcedConditions;

export interface Guarantees {
  /**
   * `checked`: the version is looked up just before the call, so a change in between goes unnoticed. `create` is a put
   * that expects no object.
   */
  conditions: Record<Condition | 'create', 'enforced' | 'checked'>;
  /** Each upload carries a checksum for the store to verify. */
  uploadChecksums: boolean;
}

export function guaranteesOf(
  capabilities: Pick<Capabilities, 'conditions' | 'enforcesCreate' | 'verifiesUploads'>,
): Guarantees {
  const { conditions, enforcesCreate, verifiesUploads = false } = capabilities;
  const kept = (condition: Condition) => (conditions[condition] ? 'enforced' : 'checked');
  return {
    conditions: {
      create: enforcesCreate ? 'enforced' : kept('put'),
      put: kept('put'),
      completeUpload: kept('completeUpload'),
      copyTarget: kept('copyTarget'),
      copySource: kept('copySource'),
      delete: kept('delete'),
    },
    uploadChecksums: verifiesUploads,
  };
}
