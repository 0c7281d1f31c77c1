// What can be done with the selection now. The toolbar, the context menu and the keys all take it from here.
import {
  Copy,
  Download,
  Eye,
  FileUp,
  FolderInput,
  FolderOpen,
  FolderPlus,
  FolderUp,
  Info,
  Link,
  Pencil,
  RefreshCw,
  Trash2,
} from 'lucide-react';
import type { Entry } from '../../client/index.js';
import { useFileActions } from '../hooks/actions.js';
import { Preview } from '../preview/preview.js';
import { useShowDialog } from '../widgets/layers.js';
import type { MenuItem } from '../widgets/menu.js';
import { useLabels } from '../widgets/surface.js';
import type { Folder } from './folder.js';
import type { Operations } from './operations.js';
import type { FileAction } from '../props.js';
import type { Uploader } from './uploader.js';

type Id =
  Exclude<FileAction, 'upload' | 'editMetadata' | 'trash'> | 'open' | 'uploadFiles' | 'uploadFolder' | 'refresh';

export interface Commands {
  /** Only those that are allowed and apply. */
  byId: Partial<Record<Id, MenuItem>>;
  pick: (...ids: Id[]) => MenuItem[];
  menu: MenuItem[][];
  /** What Enter and a double click do. */
  open: (entry: Entry) => void;
}

export function useCommands(state: Folder, operations: Operations, uploader: Uploader): Commands {
  const { props, allowed, listing, selection } = state;
  const labels = useLabels();
  const show = useShowDialog();
  const { refresh } = useFileActions();
  const chosen = selection.items;
  const only = chosen.length === 1 ? chosen[0] : undefined;

  function preview(file: Entry) {
    const files = listing.items.filter(({ type }) => type === 'file');
    const canDownload = allowed.has('download');
    show(
      <Preview files={files} first={file} canDownload={canDownload} onShow={({ path }) => selection.follow(path)} />,
    );
  }

  function open(entry: Entry) {
    if (entry.type === 'folder') state.navigate(entry.path);
    else if (state.isPicker) {
      if (selection.canHave(entry)) props.onPick?.(selection.has(entry) ? chosen : [entry]);
    } else if (props.onOpen) props.onOpen(entry);
    else if (allowed.has('preview')) preview(entry);
  }

  const byId: Commands['byId'] = {};
  function offer(id: Id, needs: FileAction | undefined, item: Omit<MenuItem, 'label'>) {
    if (!needs || allowed.has(needs)) byId[id] = { label: labels[id], ...item };
  }

  offer('newFolder', 'newFolder', { icon: FolderPlus, run: operations.newFolder });
  offer('uploadFiles', 'upload', { icon: FileUp, run: uploader.chooseFiles });
  offer('uploadFolder', 'upload', { icon: FolderUp, run: uploader.chooseFolder });
  offer('refresh', undefined, { icon: RefreshCw, run: refresh });
  offer('details', 'details', { icon: Info, run: () => state.setHasDetails(true) });
  if (only?.type === 'folder') offer('open', undefined, { icon: FolderOpen, run: () => open(only) });
  if (only?.type === 'file') {
    offer('preview', 'preview', { icon: Eye, run: () => preview(only) });
    offer('copyLink', 'copyLink', { icon: Link, run: () => operations.copyLink(only) });
  }
  if (only) offer('rename', 'rename', { icon: Pencil, shortcut: 'F2', run: () => operations.rename(only) });
  if (chosen.length > 0) {
    if (chosen.every(({ type }) => type === 'file')) {
      offer('download', 'download', { icon: Download, run: () => operations.download(chosen) });
    }
    offer('move', 'move', { icon: FolderInput, run: () => operations.transfer('move', chosen) });
    offer('copy', 'copy', { icon: Copy, run: () => operations.transfer('copy', chosen) });
    offer('delete', 'delete', {
      icon: Trash2,
      shortcut: 'Del',
      isDestructive: true,
      run: () => operations.remove(chosen),
    });
  }

  const pick = (...ids: Id[]) => ids.flatMap((id) => byId[id] ?? []);
  const menu =
    chosen.length > 0
      ? [
          pick('open', 'preview', 'details'),
          pick('download', 'copyLink'),
          pick('rename', 'move', 'copy'),
          pick('delete'),
        ]
      : [pick('newFolder', 'uploadFiles', 'uploadFolder'), pick('refresh')];
  return { byId, pick, menu, open };
}
