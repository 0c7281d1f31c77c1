import { ArrowLeft, RotateCcw, Trash2 } from 'lucide-react';
import { useMemo } from 'react';
import type { Info } from '../../client/index.js';
import { useFileActions } from '../hooks/actions.js';
import { useTrash } from '../hooks/files.js';
import { ItemList } from '../list/item-list.js';
import { namesOf } from '../list/item.js';
import { useSelection } from '../list/selection.js';
import { nameOf } from '../paths.js';
import { Button, IconButton } from '../widgets/button.js';
import { FormDialog } from '../widgets/dialog.js';
import { useShowDialog } from '../widgets/layers.js';
import { Placeholder } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';
import { useOutcomes } from '../widgets/outcomes.js';

interface TrashViewProps {
  folder: string;
  can: Info['can'] | undefined;
  onBack: () => void;
}

/** What was deleted in a folder or below it. */
export function TrashView({ folder, can, onBack }: TrashViewProps) {
  const [labels, actions, show, { runBatch, inBackground }] = [
    useLabels(),
    useFileActions(),
    useShowDialog(),
    useOutcomes(),
  ];
  const trash = useTrash(folder);
  const items = useMemo(
    () => trash.items.map((copy) => ({ ...copy, type: 'file' as const, modified: copy.deleted })),
    [trash.items],
  );
  const selection = useSelection(items, folder, 'multiple');
  const chosen = selection.items;

  function confirm(title: string, submitLabel: string, onSubmit: () => Promise<unknown>) {
    show(<FormDialog {...{ title, submitLabel, onSubmit }} description={labels.deleteForGood} isDestructive />);
  }

  function restore() {
    const send = (some: typeof items, overwrite: boolean) => actions.restore(some, { overwrite });
    inBackground(chosen, runBatch({ items: chosen, send, done: labels.restored }));
  }

  function deleteForever() {
    const batch = { items: chosen, send: (some: typeof items) => actions.deleteForever(some), done: labels.deleted };
    confirm(labels.deleteTitle(namesOf(chosen)), labels.deleteForever, () => runBatch(batch));
  }

  const empty = () => confirm(labels.emptyTrashTitle, labels.emptyTrash, () => actions.emptyTrash(folder));
  const commands = [
    chosen.length > 0 && can?.write && { label: labels.restore, icon: RotateCcw, run: restore },
    chosen.length > 0 &&
      can?.delete && { label: labels.deleteForever, icon: Trash2, isDestructive: true, run: deleteForever },
    chosen.length === 0 && items.length > 0 && can?.delete && { label: labels.emptyTrash, icon: Trash2, run: empty },
  ].flatMap((command) => command || []);

  return (
    <div className="bm-view">
      <div className="bm-top">
        <div className="bm-bar">
          <IconButton icon={ArrowLeft} label={labels.backToFiles} onClick={onBack} />
          <h2>{labels.trashOf(nameOf(folder) || labels.root)}</h2>
          {commands.map(({ label, icon, run }) => (
            <Button key={label} compact="narrow" {...{ label, icon }} onClick={run} />
          ))}
        </div>
      </div>
      <div className="bm-body">
        <ItemList
          label={labels.trash}
          {...{ folder, selection }}
          listing={{ ...trash, items }}
          timeLabel={labels.deletedAt}
          menu={[commands]}
          empty={<Placeholder icon={Trash2} title={labels.trashIsEmpty} hint={labels.trashHint} />}
        />
      </div>
      <div className="bm-bar bm-footer">
        <span role="status">{items.length > 0 && labels.items(items.length, trash.hasMore)}</span>
      </div>
    </div>
  );
}
