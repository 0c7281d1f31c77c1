// Emulates the conditions that a store ignores, by checking the version just before the call. Another writer can still
// get in between the check and the call, so the condition is sent to the store as well.
import type { Call, Deletion, Driver, Expectation, ObjectRef } from '../driver.js';
import { isStoreError, requireExpected, sourceChanged, unmet, type StoreError } from '../errors.js';
import { forwardTo } from './forward.js';
import { createVersionLookup } from './version-lookup.js';

export function withConditions(inner: Driver): Driver {
  // Read at each call: a driver claims a condition once it has seen its store enforce it, and may withdraw it.
  const enforced = inner.capabilities.conditions;
  const versionOf = createVersionLookup(inner);

  async function checkTarget(key: string, expect: Expectation, call?: Call): Promise<void> {
    if (expect !== undefined) requireExpected(key, expect, await versionOf(key, call?.signal));
  }

  async function checkSource(source: ObjectRef, call?: Call): Promise<void> {
    if ((await versionOf(source.key, call?.signal)) !== source.version) throw sourceChanged(source);
  }

  async function deleteChecked(deletions: readonly Deletion[], call?: Call): Promise<Map<string, StoreError>> {
    const current = await Promise.all(
      deletions.map(async ({ key, version }) => (version === undefined ? undefined : versionOf(key, call?.signal))),
    );
    const failures = new Map<string, StoreError>();
    const allowed = deletions.filter(({ key, version }, index) => {
      if (version === undefined || version === current[index]) return true;
      const error = current[index] !== undefined && unmet(key, version, current[index]);
      if (error) failures.set(key, error);
      return false;
    });
    return allowed.length === 0 ? failures : new Map([...failures, ...(await inner.delete(allowed, call))]);
  }

  return {
    ...forwardTo(inner),

    async put(key, body, options, call) {
      const isEnforced = enforced.put || (options.expect === null && inner.capabilities.enforcesCreate);
      if (!isEnforced) await checkTarget(key, options.expect, call);
      return inner.put(key, body, options, call);
    },

    async copy(source, key, options, call) {
      const { copySource, copyTarget } = enforced;
      const checksBoth = !copySource && key === source.key && options.expect === source.version;
      // If both checks fail, report the source's error, whichever reply came first.
      const looks = await Promise.allSettled([
        copySource || checkSource(source, call),
        copyTarget || checksBoth || checkTarget(key, options.expect, call),
      ]);
      for (const look of looks) if (look.status === 'rejected') throw look.reason;
      if (copySource && !enforced.copySource) await checkSource(source, call);
      return inner.copy(source, key, options, call);
    },

    delete: (deletions, call) => (enforced.delete ? inner.delete(deletions, call) : deleteChecked(deletions, call)),

    async copyPart(upload, number, source, range, call) {
      const wasEnforced = enforced.copySource;
      // A part is invisible until the upload completes, so the source can be checked after the copy, which has no race.
      const [copy] = await Promise.allSettled([inner.copyPart(upload, number, source, range, call)]);
      const mayBeStale = copy.status === 'fulfilled' || isStoreError(copy.reason, 'invalid');
      if (mayBeStale && !(wasEnforced && enforced.copySource)) await checkSource(source, call);
      if (copy.status === 'rejected') throw copy.reason;
      return copy.value;
    },

    async completeUpload(upload, parts, options, call) {
      if (!enforced.completeUpload) await checkTarget(upload.key, options.expect, call);
      return inner.completeUpload(upload, parts, options, call);
    },
  };
}
