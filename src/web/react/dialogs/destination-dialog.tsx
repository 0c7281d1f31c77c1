import { FolderOpen } from 'lucide-react';
import { useMemo, useState, type KeyboardEvent } from 'react';
import type { Entry } from '../../client/index.js';
import { useFolders } from '../hooks/files.js';
import { ItemList } from '../list/item-list.js';
import { namesOf } from '../list/item.js';
import { useSelection } from '../list/selection.js';
import { canMoveTo, isWithin, parentOf } from '../paths.js';
import { Breadcrumbs } from '../widgets/breadcrumbs.js';
import { FormDialog } from '../widgets/dialog.js';
import { Placeholder } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';

interface DestinationDialogProps {
  kind: 'move' | 'copy';
  entries: Entry[];
  start: string;
  onSubmit: (folder: string) => Promise<unknown>;
}

export function DestinationDialog({ kind, entries, start, onSubmit }: DestinationDialogProps) {
  const labels = useLabels();
  const [folder, setFolder] = useState(start);
  const listing = useFolders(folder);
  const items = useMemo(() => listing.items.filter(({ path }) => !isWithin(entries, path)), [listing.items, entries]);
  const selection = useSelection(items, folder, 'none');

  function onKeyDown({ key }: KeyboardEvent) {
    if (key === 'Backspace') setFolder(parentOf(folder));
  }

  return (
    <FormDialog
      title={labels[`${kind}Title`](namesOf(entries))}
      submitLabel={labels[`${kind}Here`]}
      canSubmit={kind === 'copy' || canMoveTo(entries, folder)}
      onSubmit={() => onSubmit(folder)}
    >
      <div className="bm-destination" onKeyDown={onKeyDown}>
        <div className="bm-bar">
          <Breadcrumbs folder={folder} navigate={setFolder} />
        </div>
        <ItemList
          label={labels.folders}
          {...{ folder, selection }}
          listing={{ ...listing, items }}
          view="names"
          onOpen={({ path }) => setFolder(path)}
          opensAtOnce={() => true}
          empty={<Placeholder icon={FolderOpen} title={labels.noFolders} />}
        />
      </div>
    </FormDialog>
  );
}
