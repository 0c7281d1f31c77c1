// The state of the folder that is shown, which the parts of its view share.
import { useEffect, useRef, useState } from 'react';
import type { Entry, Info } from '../../client/index.js';
import { useFiles } from '../hooks/files.js';
import type { Sort } from '../hooks/types.js';
import { isAccepted } from '../kinds.js';
import { useSelection } from '../list/selection.js';
import type { FileAction, FileManagerProps } from '../props.js';

export interface FolderProps {
  props: FileManagerProps;
  folder: string;
  info: Info | undefined;
  allowed: ReadonlySet<FileAction>;
  view: 'list' | 'grid';
  onView: (view: 'list' | 'grid') => void;
  navigate: (folder: string) => void;
  onTrash: () => void;
}

export function useFolder(given: FolderProps) {
  const { props, folder } = given;
  const isPicker = props.mode === 'picker';
  const [sort, setSort] = useState<Sort>({ by: 'name', order: 'asc' });
  const [searched, setSearched] = useState({ folder, text: '' });
  if (searched.folder !== folder) setSearched({ folder, text: '' });
  const search = searched.folder === folder ? searched.text : '';
  const [hasDetails, setHasDetails] = useState(false);

  const listing = useFiles(folder, { sort, search });
  const isSelectable = (entry: Entry) => (entry.type === 'file' ? isAccepted(entry, props.accept) : !isPicker);
  const mode = props.selection ?? (isPicker ? 'single' : 'multiple');
  const selection = useSelection(listing.items, JSON.stringify([folder, search, sort]), mode, isSelectable);

  // A listing that was loaded again has new objects for the same selection.
  const reported = useRef<Entry[]>([]);
  useEffect(() => {
    const [before, now] = [reported.current, selection.items];
    if (before === now || (before.length === now.length && now.every(({ path }, i) => path === before[i]?.path)))
      return;
    reported.current = now;
    props.onSelectionChange?.(now);
  });

  const setSearch = (text: string) => setSearched({ folder, text });
  return { ...given, isPicker, listing, selection, sort, setSort, search, setSearch, hasDetails, setHasDetails };
}

export type Folder = ReturnType<typeof useFolder>;
