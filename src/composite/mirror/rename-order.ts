// The backup's copy under a file's old name is all that it has of the file, until it gets the new name. So a key waits
// for its heirs: the keys that may have been given its bytes, and that the backup still lacks.

export type Readiness =
  | { kind: 'held'; by: string }
  /** With the keys that wait for each other, as after a swap. They are paid off together. */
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
