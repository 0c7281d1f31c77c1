import type { MoveOrder } from '../../composite/tiers/mover.js';
import type { MoveReport } from '../../composite/tiers/sweeper.js';
import { parseDuration } from '../../config/values.js';
import { keepFor, moveBetweenTiers, moveTo, RELEASE } from '../../objects/tiers.js';
import { UserError } from '../../support/user-error.js';
import type { Session } from '../objects/session.js';
import { count, formatSize } from '../output.js';
import { locateComposite } from './locate.js';

interface Options {
  verbose?: boolean;
}

/** Moves files as `order` says, or sweeps expired files to the cold store if there is no order. */
async function run(session: Session, typed: string, order: MoveOrder | undefined, { verbose }: Options): Promise<void> {
  const at = await locateComposite(session, typed, 'sweeper', 'write');
  const tier = order?.to ?? 'cold';

  function note(report: MoveReport): void {
    const path = at.show(report.key);
    if (report.outcome === 'failed') session.failed(path, report.error);
    if (report.outcome === 'failed' || report.outcome === 'left') return;
    const lines = verbose ? [`${report.outcome} ${path}`] : [];
    session.print({ action: report.outcome, path, size: report.size, tier }, ...lines);
  }

  const { bytes, ...files } = await moveBetweenTiers(at, order, note, session.call);
  const others = {
    [order ? `already ${tier}` : 'kept hot']: order?.keepUntil === undefined ? files.left : 0,
    'changed meanwhile': files.overtaken,
    failed: files.failed,
  };
  const rest = Object.entries(others).flatMap(([what, amount]) => (amount > 0 ? `; ${amount} ${what}` : []));
  const moved = `Moved ${count(files.moved, 'file')} (${formatSize(bytes)}) to the ${tier} store`;
  const held = `${order === RELEASE ? 'Let go of' : 'Holding'} ${count(files.kept + files.moved, 'file')} on the hot store`;
  session.print(
    { action: 'summary', tier, ...files, bytes },
    (order?.keepUntil === undefined ? moved : held) + rest.join(''),
  );
  // A file that changed during its move is retried by the next sweep, but an explicit move is not retried.
  if (order && files.overtaken > 0) session.exitCode ||= 1;
}

export function sweep(session: Session, { name }: { name: string }, options: Options): Promise<void> {
  return run(session, name, undefined, options);
}

export async function move(session: Session, { path, tier }: { path: string; tier: string }, options: Options) {
  await run(session, path, moveTo(tier), options);
}

export async function keep(session: Session, { path, duration }: { path: string; duration: string }, options: Options) {
  const time = parseDuration(duration);
  if (time === undefined) throw new UserError(`"${duration}" is not a duration: use one such as 30d, or forever`);
  await run(session, path, keepFor(time), options);
}
