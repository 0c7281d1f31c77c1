import type { Finding, Verdict } from '../../composite/mirror/comparison.js';
import { isDirectoryKey } from '../../store/keys.js';
import { UserError } from '../../support/user-error.js';
import type { Session } from '../objects/session.js';
import { count } from '../output.js';
import { locateComposite } from './locate.js';

const PHRASES: Record<Exclude<Verdict, 'equal'>, string> = {
  missing: 'not on the backup',
  extra: 'only on the backup',
  'other-bytes': 'other bytes on the backup',
  'other-details': 'other headers or metadata on the backup',
};

/** Refuses a repair that would delete much of the backup: the primary may have been emptied or replaced by mistake. */
function refuseMassDeletion(differences: Finding[], filesOnBackup: number): void {
  const extra = differences.filter(({ key, verdict }) => verdict === 'extra' && !isDirectoryKey(key)).length;
  if (2 * extra <= filesOnBackup) return;
  throw new UserError(
    `A repair would delete ${extra} of the backup's ${count(filesOnBackup, 'file')}, so nothing was changed. ` +
      'If the primary has lost them, copy them back first. If not, add --force',
  );
}

export async function check(
  session: Session,
  { name }: { name: string },
  { repair, force }: { repair?: boolean; force?: boolean },
): Promise<void> {
  const {
    composite: mirror,
    key: path,
    show,
  } = await locateComposite(session, name, 'mirror', repair ? 'write' : 'read');
  const differences: Finding[] = [];
  let [objects, filesOnBackup] = [0, 0];
  for await (const { key, verdict } of mirror.compare(path, session.call)) {
    objects++;
    if (verdict !== 'missing' && !isDirectoryKey(key)) filesOnBackup++;
    if (verdict === 'equal') continue;
    differences.push({ key, verdict });
    session.print({ action: 'differs', path: show(key), verdict }, `${show(key)}: ${PHRASES[verdict]}`);
  }

  const repaired = repair === true && differences.length > 0;
  if (repaired) {
    if (!force) refuseMassDeletion(differences, filesOnBackup);
    await mirror.repair(differences.map(({ key }) => key));
    await mirror.settle(session.call.signal);
  } else if (differences.length > 0) {
    session.exitCode = 1;
  }
  const found = differences.length === 0 ? 'no differences' : count(differences.length, 'difference');
  const ending = differences.length === 0 ? '' : repaired ? ', repaired' : '. Add --repair to update the backup';
  session.print(
    { action: 'summary', objects, differences: differences.length, repaired },
    `Compared ${count(objects, 'object')}: ${found}${ending}`,
  );
}
