import { checkMirror, type MirrorDifference, type RepairSettings } from '../../objects/mirror.js';
import type { Session } from '../objects/session.js';
import { count } from '../output.js';
import { locateComposite } from './locate.js';

const PHRASES: Record<MirrorDifference['verdict'], string> = {
  missing: 'not on the backup',
  extra: 'only on the backup',
  'other-bytes': 'other bytes on the backup',
  'other-details': 'other headers or metadata on the backup',
};

export async function check(session: Session, { name }: { name: string }, options: RepairSettings): Promise<void> {
  const at = await locateComposite(session, name, 'mirror', options.repair ? 'write' : 'read');
  const { objects, differences, repaired } = await checkMirror(at, options, session.call, ({ key, verdict }) =>
    session.print({ action: 'differs', path: at.show(key), verdict }, `${at.show(key)}: ${PHRASES[verdict]}`),
  );
  if (differences.length > 0 && !repaired) session.exitCode = 1;
  const found = differences.length === 0 ? 'no differences' : count(differences.length, 'difference');
  const ending = differences.length === 0 ? '' : repaired ? ', repaired' : '. Add --repair to update the backup';
  session.print(
    { action: 'summary', objects, differences: differences.length, repaired },
    `Compared ${count(objects, 'object')}: ${found}${ending}`,
  );
}
