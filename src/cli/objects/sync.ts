import type { Values } from '../../config/table.js';
import { symlinksFor } from '../../objects/local-path.js';
import { syncTree } from '../../objects/sync/index.js';
import { UserError } from '../../support/user-error.js';
import { complain, count } from '../output.js';
import { settingsOf } from './copy.js';
import type { SYNC_OPTIONS } from './options.js';
import { withReport } from './progress.js';
import type { Session } from './session.js';

interface Operands {
  source: string;
  destination: string;
}

export async function sync(session: Session, { source, destination }: Operands, options: Values<typeof SYNC_OPTIONS>) {
  if ([source, destination].includes('-')) throw new UserError('sync takes directories. For a stream, use cp');
  const { locator, transfers, call } = session;
  const settings = { ...settingsOf(options), delete: options.delete, checksum: options.checksum };
  const from = await locator.locate(source, 'read', { symlinks: symlinksFor(settings) });
  const to = await locator.locate(destination, 'write', { symlinks: 'keep' });
  let spared = 0;
  await withReport(session, options, async (report) => {
    const result = await syncTree(transfers, from, to, settings, report, call);
    ({ spared } = result);
    return result;
  });
  if (spared > 0) complain(`Because of the errors, --delete left ${count(spared, 'object')} in place`);
}
