import { FolderOpen, Lock, SearchX, TriangleAlert } from 'lucide-react';
import type { Entry } from '../../client/index.js';
import { Details } from '../details/details.js';
import { useFolderLock } from '../hooks/files.js';
import { ItemList } from '../list/item-list.js';
import { nameOf } from '../paths.js';
import { Banner, Placeholder } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';
import { useCommands } from './commands.js';
import { useDragAndDrop } from './drag-and-drop.js';
import { useFolder, type Folder, type FolderProps } from './folder.js';
import { Footer } from './footer.js';
import { useOperations } from './operations.js';
import { runShortcut } from './shortcuts.js';
import { Toolbar } from './toolbar.js';
import { useUploader } from './uploader.js';

export function FolderView(given: FolderProps) {
  const labels = useLabels();
  const state = useFolder(given);
  const { folder, listing, selection, allowed, isPicker } = state;
  const operations = useOperations(state);
  const uploader = useUploader(state);
  const commands = useCommands(state, operations, uploader);
  const drag = useDragAndDrop(state, operations.moveTo, uploader.upload);
  const lock = useFolderLock(folder);
  const title = nameOf(folder) || labels.root;

  const rowProps = (entry: Entry) => ({
    ...drag.rowProps(entry),
    ...(entry.type === 'file' && selection.mode !== 'none' && !selection.canHave(entry) && { 'aria-disabled': true }),
  });

  return (
    <div className="bm-view" onKeyDown={(event) => runShortcut(event, state, commands)}>
      <Toolbar state={state} commands={commands} dropProps={drag.targetProps} />
      {lock.data?.locked && <Banner icon={Lock} text={labels.locked} />}
      {listing.isPartial && <Banner icon={TriangleAlert} text={labels.partial} />}
      <div className="bm-body" {...drag.targetProps(folder)}>
        <ItemList
          label={title}
          {...{ folder, listing, selection, rowProps }}
          view={state.view}
          sort={state.sort}
          onSort={state.setSort}
          menu={commands.menu}
          hasThumbnails={state.info?.can.read}
          onOpen={commands.open}
          opensAtOnce={isPicker ? ({ type }) => type === 'folder' : undefined}
          empty={<Empty state={state} />}
        />
        {state.hasDetails && allowed.has('details') && (
          <Details
            entry={selection.items.length === 1 ? selection.items[0] : undefined}
            allowed={allowed}
            onClose={() => state.setHasDetails(false)}
          />
        )}
        {drag.uploadTarget === folder && (
          <div className="bm-drop-hint">
            <span>{labels.dropHere(title)}</span>
          </div>
        )}
      </div>
      <Footer state={state} />
      {uploader.inputs}
    </div>
  );
}

function Empty({ state: { search, allowed } }: { state: Folder }) {
  const labels = useLabels();
  if (search) return <Placeholder icon={SearchX} title={labels.noMatches(search)} hint={labels.noMatchesHint} />;
  return <Placeholder icon={FolderOpen} title={labels.empty} hint={allowed.has('upload') ? labels.emptyHint : ''} />;
}
