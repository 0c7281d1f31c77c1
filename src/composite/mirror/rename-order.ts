// Orders the replication of renames. Until the backup has a file's new name, the copy under the old name is its only
// one. So a key waits for its rename targets: the unreplicated keys that may have received its bytes.

export type Readiness =
  | { kind: 'held'; by: string }
  /** `group` has the keys that wait for each other, as after a swap. They are replicated together. */
  | { kind: 'free'; group: string[] };

export function readinessOf(key: string, renameTargetsOf: (key: string) => string[]): Readiness {
  const waiters = new Map<string, string[]>([[key, []]]);
  for (const waiter of waiters.keys()) {
    const targets = renameTargetsOf(waiter);
    if (targets.length === 0 && waiter !== key) return { kind: 'held', by: waiter };
    for (const target of targets) waiters.set(target, [...(waiters.get(target) ?? []), waiter]);
  }
  const cycle = new Set([key]);
  for (const member of cycle) for (const waiter of waiters.get(member) ?? []) cycle.add(waiter);
  const outsider = [...waiters.keys()].findLast((other) => !cycle.has(other));
  return outsider === undefined ? { kind: 'free', group: [...cycle] } : { kind: 'held', by: outsider };
}
