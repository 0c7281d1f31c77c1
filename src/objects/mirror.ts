// Compares and repairs a mirror. Keys are those of the open store, which may be a part of it.
import type { Call } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { isDirectoryKey } from '../store/keys.js';
import type { Endpoint } from './location.js';

export interface MirrorDifference {
  key: string;
  /** How the backup's copy compares with the primary's. */
  verdict: 'missing' | 'extra' | 'other-bytes' | 'other-details';
}

export interface MirrorReport {
  /** How many were compared. */
  objects: number;
  differences: MirrorDifference[];
  repaired: boolean;
}

export interface RepairSettings {
  /** Makes the backup equal to the primary. */
  repair?: boolean;
  /** Repairs even if that deletes more than half of the backup's files. */
  force?: boolean;
}

/** Refuses a repair that would delete much of the backup: the primary may have been emptied or replaced by mistake. */
function refuseMassDeletion(differences: MirrorDifference[], filesOnBackup: number): void {
  const extra = differences.filter(({ key, verdict }) => verdict === 'extra' && !isDirectoryKey(key)).length;
  if (2 * extra <= filesOnBackup) return;
  throw new StoreError(
    'precondition',
    `A repair would delete ${extra} of the backup's ${filesOnBackup} file${filesOnBackup === 1 ? '' : 's'}, ` +
      'so nothing was changed. If the primary has lost them, copy them back first. If not, add --force',
  );
}

export async function checkMirror(
  { store: { mirror, prefix }, key: path }: Endpoint,
  { repair = false, force }: RepairSettings,
  call: Call,
  onDifference?: (difference: MirrorDifference) => void,
): Promise<MirrorReport> {
  if (!mirror) throw new StoreError('unsupported', 'only a mirror has a backup to check');
  const differences: MirrorDifference[] = [];
  let [objects, filesOnBackup] = [0, 0];
  for await (const { key, verdict } of mirror.compare(prefix + path, call)) {
    objects++;
    if (verdict !== 'missing' && !isDirectoryKey(key)) filesOnBackup++;
    if (verdict === 'equal') continue;
    const difference = { key: key.slice(prefix.length), verdict };
    differences.push(difference);
    onDifference?.(difference);
  }
  const repaired = repair && differences.length > 0;
  if (repaired) {
    if (!force) refuseMassDeletion(differences, filesOnBackup);
    await mirror.repair(differences.map(({ key }) => prefix + key));
    await mirror.settle(call.signal);
  }
  return { objects, differences, repaired };
}
