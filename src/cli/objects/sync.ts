import { setFlagsFromString } from 'node:v8';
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

/**
 * V8 lets a small heap grow fourfold before it collects, so a long listing would take 40 MiB more than a short one.
 * The default is restored because the code cache is valid only under the flags that it was saved with.
 */
async function withTightHeap<T>(work: () => Promise<T>): Promise<T> {
  setFlagsFromString('--heap-growing-percent=20');
  return work().finally(() => setFlagsFromString('--heap-growing-percent=0'));
}

export async function sync(session: Session, { source, destination }: Operands, options: Values<typeof SYNC_OPTIONS>) {
  if ([source, destination].includes('-')) throw new UserError('sync takes directories. For a stream, use cp');
  const { locator, transfers, call } = session;
  const settings = { ...settingsOf(options), delete: options.delete, checksum: options.checksum };
  const from = await locator.locate(source, 'read', { symlinks: symlinksFor(settings) });
  const to = await locator.locate(destination, 'write', { symlinks: 'keep' });
  let spared = 0;
  await withReport(session, options, async (report) => {
    const result = await withTightHeap(() => syncTree(transfers, from, to, settings, report, call));
    ({ spared } = result);
    return result;
  });
  if (spared > 0) complain(`Because of the errors, --delete left ${count(spared, 'object')} in place`);
}
