// Reports a bulk operation: a progress bar, each file if verbose, and a summary.
import type { Outcome, Report } from '../../objects/report.js';
import { count, formatSize, progressBar, say, withStatusLine } from '../output.js';
import type { Session } from './session.js';

const REDRAW_INTERVAL = 200;

function lineFor({ action, path, to, versionId }: Outcome, dryRun: boolean): string {
  const detail = (to === undefined ? '' : ` -> ${to}`) + (versionId ? ` (version ${versionId})` : '');
  return `${dryRun ? 'would remove' : action} ${path}${detail}`;
}

export async function withReport(
  session: Session,
  { verb, verbose = false, dryRun = false }: { verb: string; verbose?: boolean; dryRun?: boolean },
  work: (report: Report) => Promise<void>,
): Promise<void> {
  const expected = { files: 0, bytes: 0 };
  const done = { files: 0, bytes: 0 };
  let [advanced, skipped, failed] = [0, 0, 0];
  const started = performance.now();

  function status(): string {
    const files = done.files + skipped + failed;
    const tally = `${files} of ${count(Math.max(files, expected.files), 'file')}`;
    if (advanced === 0) return `${progressBar(files, expected.files)} ${tally}`;
    const rate = formatSize((advanced * 1000) / (performance.now() - started));
    const total = expected.bytes > 0 ? ` of ${formatSize(expected.bytes)}` : '';
    return `${progressBar(advanced, expected.bytes)} ${tally}, ${formatSize(advanced)}${total}, ${rate}/s`;
  }

  await withStatusLine(async (draw) => {
    const timer = setInterval(() => draw(status()), REDRAW_INTERVAL);
    await work({
      expect(size) {
        expected.files++;
        expected.bytes += size;
      },
      advance: (bytes) => void (advanced += bytes),
      done(outcome) {
        if (outcome.action === 'skipped') skipped++;
        else [done.files, done.bytes] = [done.files + 1, done.bytes + (outcome.size ?? 0)];
        if (!session.json && !verbose && !dryRun) return;
        draw('');
        session.print(dryRun ? { ...outcome, dryRun } : outcome, lineFor(outcome, dryRun));
      },
      failed(path, error) {
        failed++;
        draw('');
        session.failed(path, error);
      },
    }).finally(() => clearInterval(timer));
  });

  if (session.json || dryRun || done.files + skipped === 0) return;
  const summary = [
    `${verb} ${count(done.files, 'object')}${done.bytes > 0 ? ` (${formatSize(done.bytes)})` : ''}`,
    ...(skipped > 0 ? [`skipped ${skipped} that existed`] : []),
    ...(failed > 0 ? [`${failed} failed`] : []),
  ];
  say(summary.join(', '));
}
