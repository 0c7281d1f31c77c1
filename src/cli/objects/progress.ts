// Reports a bulk operation: a progress bar, each file if verbose, and a summary.
import type { Outcome, Report } from '../../objects/report.js';
import { count, formatSize, progressBar, say, timeLeft, withStatusLine, workOf } from '../output.js';
import type { Session } from './session.js';

const REDRAW_INTERVAL = 200;
const VERBS = { copied: 'copy', moved: 'move', removed: 'remove', skipped: 'skip' } as const;

function lineFor({ action, path, to, versionId }: Outcome, dryRun: boolean): string {
  const detail = (to === undefined ? '' : ` -> ${to}`) + (versionId ? ` (version ${versionId})` : '');
  return `${dryRun ? `would ${VERBS[action]}` : action} ${path}${detail}`;
}

class Tally {
  readonly expected = { files: 0, bytes: 0, isFinal: false };
  readonly actions = { copied: 0, moved: 0, removed: 0, skipped: 0, failed: 0 };
  advanced = 0;
  bytes = 0;
  private readonly started = performance.now();
  private readonly estimate = timeLeft();

  status(): string {
    const { expected, advanced } = this;
    const files = Object.values(this.actions).reduce((sum, amount) => sum + amount);
    const tally = `${files} of ${count(Math.max(files, expected.files), 'file')}`;
    const rest = workOf(expected.files - files, expected.bytes - advanced);
    // A stream's size is not known.
    const left =
      advanced > expected.bytes ? '' : this.estimate(workOf(files, advanced), rest, expected.isFinal ? '' : 'over ');
    if (advanced === 0) return `${progressBar(files, expected.files)} ${tally}${left}`;
    const rate = formatSize((advanced * 1000) / (performance.now() - this.started));
    const total = expected.bytes > 0 ? ` of ${formatSize(expected.bytes)}` : '';
    return `${progressBar(advanced, expected.bytes)} ${tally}, ${formatSize(advanced)}${total}${left}, ${rate}/s`;
  }

  /** Empty if nothing was done. */
  summary(unchanged?: number): string {
    const { copied, moved, removed, skipped, failed } = this.actions;
    const size = this.bytes > 0 ? ` (${formatSize(this.bytes)})` : '';
    const parts = [
      copied > 0 && `copied ${count(copied, 'object')}${size}`,
      moved > 0 && `moved ${count(moved, 'object')}${size}`,
      removed > 0 && `removed ${count(removed, 'object')}`,
      skipped > 0 && `skipped ${skipped} that existed`,
      unchanged !== undefined && (unchanged > 0 || copied + removed + failed === 0) && `${unchanged} unchanged`,
    ].filter(Boolean);
    if (parts.length > 0 && failed > 0) parts.push(`${failed} failed`);
    return parts.join(', ').replace(/^./, (first) => first.toUpperCase());
  }
}

/** `work` may resolve to the number of files that needed nothing. */
export async function withReport(
  session: Session,
  { verbose = false, dryRun = false }: { verbose?: boolean; dryRun?: boolean },
  work: (report: Report) => Promise<{ unchanged: number } | undefined> | Promise<void>,
): Promise<void> {
  const tally = new Tally();
  const { expected, actions } = tally;
  const result = await withStatusLine(async (draw) => {
    const timer = setInterval(() => draw(tally.status()), REDRAW_INTERVAL);
    const expect = (files: number, bytes: number) => {
      expected.files += files;
      expected.bytes += bytes;
    };
    return work({
      expect: (size) => expect(1, size),
      withdraw: (size) => expect(-1, -size),
      listed: () => void (expected.isFinal = true),
      advance: (bytes) => void (tally.advanced += bytes),
      done(outcome) {
        actions[outcome.action]++;
        if (outcome.action !== 'skipped') tally.bytes += outcome.size ?? 0;
        if (!session.json && !verbose && !dryRun) return;
        draw('');
        session.print(dryRun ? { ...outcome, dryRun } : outcome, lineFor(outcome, dryRun));
      },
      failed(path, error) {
        actions.failed++;
        draw('');
        session.failed(path, error);
      },
    }).finally(() => clearInterval(timer));
  });

  const summary = session.json || dryRun ? '' : tally.summary(result?.unchanged);
  if (summary) say(summary);
}
