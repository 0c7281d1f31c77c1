import type { Values } from '../../config/table.js';
import { removeTree } from '../../objects/remove-tree.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { UserError } from '../../support/user-error.js';
import type { RM_OPTIONS } from './options.js';
import { withReport } from './progress.js';
import type { Session } from './session.js';

const PARALLEL_PATHS = 32;

export async function rm(session: Session, { paths }: { paths: string[] }, options: Values<typeof RM_OPTIONS>) {
  const { verbose, dryRun } = options;
  const locations = await session.locateAll(paths, 'remove');
  for (const [index, at] of locations.entries()) {
    // Refuse the store's root: an unset shell variable, as in `s3://bucket/$DIR`, produces exactly this path.
    if (at.key === '' && !dryRun && !options.include)
      throw new UserError(`${at.show('')} is a whole store. To empty one, use bucket clear`);
    if (at.files && /(^|\/)\.\.?\/*$/.test(paths[index] ?? '')) throw new UserError('rm does not take "." or ".."');
  }
  await withReport(session, { verbose, dryRun }, async (report) => {
    await mapConcurrently(locations, dryRun ? 1 : PARALLEL_PATHS, (at) =>
      removeTree(at, options, report, session.call).catch((error: unknown) => report.failed(at.show(at.key), error)),
    );
  });
}
