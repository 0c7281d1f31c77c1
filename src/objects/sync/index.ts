// `sync`: makes one directory's contents match another's. It keeps no state, so a run that was cut short is simply run
// again.
import type { Call } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { withLinksFollowed } from '../copy/followed-links.js';
import type { Location } from '../location.js';
import type { Report } from '../report.js';
import { asDirectory } from '../selection.js';
import type { Transfers } from '../transfers.js';
import { Pass, refuseOverlap, type SyncSettings } from './pass.js';

export type { SyncSettings };

export interface SyncResult {
  unchanged: number;
  /** How many objects `delete` left in place, because something failed. */
  spared: number;
}

/** A local destination should be opened to `keep` links, so that `delete` sees them. */
export async function syncTree(
  transfers: Transfers,
  source: Location,
  destination: Location,
  settings: SyncSettings,
  report: Report,
  call: Call,
): Promise<SyncResult> {
  const from = { ...(settings.followSymlinks ? withLinksFollowed(source) : source), key: asDirectory(source.key) };
  const to = { ...destination, key: asDirectory(destination.key) };
  refuseOverlap(from, to);
  const pass = new Pass(transfers, from, to, settings, report, call);
  await pass.run();
  if (pass.blocked > 0 && pass.failures === 0) {
    await new Pass(transfers, from, to, { ...settings, delete: false }, report, call).run();
  } else if (pass.blocked > 0) {
    const message = 'some files are not copied, since what is in their way was not removed';
    report.failed(to.show(to.key), new StoreError('invalid', message));
  }
  return { unchanged: pass.unchanged, spared: pass.spared };
}
