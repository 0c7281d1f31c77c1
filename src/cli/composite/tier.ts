import { isKept } from '../../composite/tiers/keep-hot.js';
import type { MoveOrder } from '../../composite/tiers/mover.js';
import type { MoveReport } from '../../composite/tiers/sweeper.js';
import { parseDuration } from '../../config/values.js';
import { StoreError } from '../../store/errors.js';
import { UserError } from '../../support/user-error.js';
import type { Session } from '../objects/session.js';
import { count, formatSize } from '../output.js';
import { locateComposite } from './locate.js';

interface Options {
  verbose?: boolean;
}

/** Clears the `tier keep` deadline. Only files that have one are rewritten, and none is fetched from the cold store. */
const RELEASE: MoveOrder = { to: 'hot', keepUntil: 0, onlyIf: ({ details }) => isKept(details) };

/** Moves files as `order` says, or sweeps expired files to the cold store if there is no order. */
async function run(session: Session, typed: string, order: MoveOrder | undefined, { verbose }: Options): Promise<void> {
  const { composite: sweeper, key, show } = await locateComposite(session, typed, 'sweeper', 'write');
  const tier = order?.to ?? 'cold';
  const files = { moved: 0, kept: 0, left: 0, overtaken: 0, failed: 0 };
  let bytes = 0;

  function note(report: MoveReport): void {
    const path = show(report.key);
    files[report.outcome]++;
    if (report.outcome === 'failed') session.failed(path, report.error);
    if (report.outcome === 'failed' || report.outcome === 'left') return;
    if (report.outcome === 'moved') bytes += report.size;
    const lines = verbose ? [`${report.outcome} ${path}`] : [];
    session.print({ action: report.outcome, path, size: report.size, tier }, ...lines);
  }

  await (order ? sweeper.move(key, order, note, session.call) : sweeper.sweep(key, note, session.call));
  if (order && Object.values(files).every((amount) => amount === 0)) {
    throw new StoreError('not-found', `There is no file at or below ${show(key)}`);
  }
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
  if (tier !== 'hot' && tier !== 'cold') throw new UserError(`"${tier}" is not a tier: use hot or cold`);
  await run(session, path, { to: tier }, options);
}

export async function keep(session: Session, { path, duration }: { path: string; duration: string }, options: Options) {
  const time = parseDuration(duration);
  if (time === undefined) throw new UserError(`"${duration}" is not a duration: use one such as 30d, or forever`);
  await run(session, path, time > 0 ? { to: 'hot', keepUntil: Date.now() + time } : RELEASE, options);
}
