// Tells the user how a batch went, and offers to replace what was in its way.
import type { Result } from '../../client/index.js';
import { messageOf } from '../format.js';
import { nameOf } from '../paths.js';
import { FormDialog } from './dialog.js';
import { useShowDialog } from './layers.js';
import { useNotify, type Notice } from './notices.js';
import { useLabels } from './surface.js';

const REASONS_SHOWN = 3;

interface Batch<Item, Value> {
  items: Item[];
  send: (items: Item[], overwrite: boolean) => Promise<Result<Value>[]>;
  done: (names: string[]) => string;
  actionFor?: (values: Value[]) => Notice['action'];
}

export function useOutcomes() {
  const labels = useLabels();
  const notify = useNotify();
  const show = useShowDialog();
  const namesOf = (items: { path: string }[]) => items.map(({ path }) => nameOf(path));

  async function runBatch<Item extends { path: string }, Value>(batch: Batch<Item, Value>, overwrite = false) {
    const results = await batch.send(batch.items, overwrite);
    const isTaken = (result?: Result<Value>) => !overwrite && result?.error?.code === 'exists';
    const where = (test: (result?: Result<Value>) => unknown) => batch.items.filter((_, i) => test(results[i]));

    const done = where((result) => result && !result.error);
    const action = batch.actionFor?.(results.flatMap(({ value }) => value ?? []));
    if (done.length > 0) notify({ title: batch.done(namesOf(done)), action });

    const failed = where((result) => result?.error && !isTaken(result));
    const reasons = new Set(results.flatMap((result) => (isTaken(result) ? [] : (result.error?.message ?? []))));
    const detail = [...reasons].slice(0, REASONS_SHOWN).join('\n');
    if (failed.length > 0) notify({ title: labels.failed(namesOf(failed)), detail, isFailure: true });

    const taken = where(isTaken);
    if (taken.length === 0) return;
    show(
      <FormDialog
        title={labels.replaceTitle(namesOf(taken))}
        description={labels.replaceHint}
        submitLabel={labels.replace}
        isDestructive
        onSubmit={() => runBatch({ ...batch, items: taken }, true)}
      />,
    );
  }

  /** For work that has no dialog to show its failure. */
  function inBackground(items: { path: string }[], work: Promise<unknown>): void {
    work.catch((error: unknown) =>
      notify({ title: labels.failed(namesOf(items)), detail: messageOf(error), isFailure: true }),
    );
  }

  return { runBatch, inBackground };
}
