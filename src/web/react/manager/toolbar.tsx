import { ArrowUpDown, Ellipsis, Info, LayoutGrid, List, Trash2, Upload, X } from 'lucide-react';
import { SORT_KEYS } from '../list/list-header.js';
import { Button, IconButton } from '../widgets/button.js';
import { Menu, type MenuItem } from '../widgets/menu.js';
import { useLabels } from '../widgets/surface.js';
import { Breadcrumbs } from '../widgets/breadcrumbs.js';
import type { Commands } from './commands.js';
import type { DropProps } from './drag-and-drop.js';
import type { Folder } from './folder.js';
import { TOOLBAR_PARTS, type ToolbarPart } from '../props.js';
import { SearchBox } from './search-box.js';

interface ToolbarProps {
  state: Folder;
  commands: Commands;
}

export function Toolbar({ state, commands, dropProps }: ToolbarProps & { dropProps: DropProps }) {
  const { props, folder, navigate, allowed, selection, view } = state;
  const labels = useLabels();
  const has = (part: ToolbarPart) => (props.toolbar ?? TOOLBAR_PARTS).includes(part);
  const isForSelection = has('actions') && selection.items.length > 0 && !state.isPicker;
  const otherView = view === 'list' ? 'grid' : 'list';
  const hasActions = has('actions') && (!state.isPicker || allowed.has('upload') || allowed.has('newFolder'));

  const tools = (
    <span className={isForSelection ? 'bm-tools bm-wide-only' : 'bm-tools'}>
      {has('actions') && allowed.has('trash') && !isForSelection && (
        <Button variant="ghost" compact="narrow" icon={Trash2} label={labels.trash} onClick={state.onTrash} />
      )}
      {has('sort') && <SortMenu state={state} />}
      {has('view') && (
        <IconButton
          icon={view === 'list' ? LayoutGrid : List}
          label={labels[`${otherView}View`]}
          onClick={() => state.onView(otherView)}
        />
      )}
      {has('refresh') && <Buttons items={commands.pick('refresh')} compact="always" />}
      {has('actions') && allowed.has('details') && (
        <span className="bm-wide-only">
          <IconButton
            icon={Info}
            label={labels.details}
            aria-pressed={state.hasDetails}
            onClick={() => state.setHasDetails(!state.hasDetails)}
          />
        </span>
      )}
    </span>
  );

  if (props.toolbar?.length === 0) return null;
  return (
    <div className="bm-top">
      <div className="bm-bar">
        {has('breadcrumbs') && <Breadcrumbs {...{ folder, navigate, dropProps }} />}
        {!hasActions && tools}
        {has('search') && <SearchBox key={folder} onSearch={state.setSearch} />}
      </div>
      {hasActions && (
        <div className="bm-bar">
          {isForSelection ? <SelectionActions {...{ state, commands }} /> : <FolderActions {...{ state, commands }} />}
          <span className="bm-spacer" />
          {tools}
        </div>
      )}
    </div>
  );
}

function Buttons({ items, compact }: { items: MenuItem[]; compact: 'always' | 'narrow' }) {
  return items.map(({ label, icon, run }) => (
    <Button key={label} variant="ghost" {...{ label, icon, compact }} onClick={run} />
  ));
}

function FolderActions({ state, commands }: ToolbarProps) {
  const labels = useLabels();
  const { newFolder } = commands.byId;
  return (
    <>
      {state.allowed.has('upload') && (
        <Menu groups={[commands.pick('uploadFiles', 'uploadFolder')]}>
          <Button variant="primary" icon={Upload} label={labels.upload} />
        </Menu>
      )}
      {newFolder && <Button compact="narrow" icon={newFolder.icon} label={newFolder.label} onClick={newFolder.run} />}
      {state.info?.readOnly && <span className="bm-badge">{labels.readOnly}</span>}
    </>
  );
}

function SelectionActions({ state: { selection }, commands }: ToolbarProps) {
  const labels = useLabels();
  return (
    <>
      <IconButton icon={X} label={labels.clearSelection} onClick={selection.clear} />
      <span className="bm-count">{labels.selected(selection.items.length)}</span>
      <Buttons items={commands.pick('download', 'rename', 'move', 'delete')} compact="narrow" />
      <Menu groups={commands.menu}>
        <IconButton icon={Ellipsis} label={labels.actions} />
      </Menu>
    </>
  );
}

function SortMenu({ state: { sort, setSort } }: { state: Folder }) {
  const labels = useLabels();
  const keys = SORT_KEYS.map((by) => ({
    label: labels[by],
    isChecked: sort.by === by,
    run: () => setSort({ ...sort, by }),
  }));
  const orders = (['asc', 'desc'] as const).map((order) => ({
    label: labels[`${order}ending`],
    isChecked: sort.order === order,
    run: () => setSort({ ...sort, order }),
  }));
  return (
    <Menu groups={[keys, orders]}>
      <IconButton icon={ArrowUpDown} label={labels.sort} />
    </Menu>
  );
}
