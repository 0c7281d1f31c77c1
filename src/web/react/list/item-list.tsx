import {
  useEffect,
  useId,
  useLayoutEffect,
  useState,
  type HTMLAttributes,
  type MouseEvent,
  type ReactNode,
} from 'react';
import type { Listing, Sort } from '../hooks/types.js';
import { parentOf } from '../paths.js';
import { ContextMenu, openContextMenuAt, type MenuItem } from '../widgets/menu.js';
import { Failure, Loading } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';
import { ItemCells } from './item-row.js';
import { idOf, type Item } from './item.js';
import { useListKeys } from './keyboard.js';
import { useLayout, type View } from './layout.js';
import { ListHeader } from './list-header.js';
import type { Selection } from './selection.js';
import { THUMBNAIL_LIMITS } from './thumbnail.js';

/** The next page is asked for when fewer items than this are left below the view. */
const READ_AHEAD = 100;

interface ItemListProps<T> {
  label: string;
  /** Items from below it say where they are. */
  folder: string;
  listing: Listing<T>;
  selection: Selection<T>;
  view?: View;
  timeLabel?: string;
  sort?: Sort;
  onSort?: (sort: Sort) => void;
  /** For the selection, or for the folder if nothing is selected. */
  menu?: MenuItem[][];
  onOpen?: (item: T) => void;
  /** Whether one click opens the item. Two always do, and by default a tap does. */
  opensAtOnce?: (item: T) => boolean;
  hasThumbnails?: boolean;
  rowProps?: (item: T) => HTMLAttributes<HTMLElement>;
  empty: ReactNode;
}

export function ItemList<T extends Item>(props: ItemListProps<T>) {
  const { folder, listing, selection, view = 'list', menu, onOpen, opensAtOnce, hasThumbnails, rowProps } = props;
  const { items, hasMore, isLoading, error, loadMore, refresh } = listing;
  const labels = useLabels();
  const id = useId();
  const [scroller, setScroller] = useState<HTMLElement | null>(null);
  const { places, height, isScrolling, ...layout } = useLayout(scroller, items.length, view, selection.movedTo);
  const onKeyDown = useListKeys({ ...layout, items, selection, open: (item) => onOpen?.(item) });
  const headerRows = view === 'list' ? 1 : 0;

  const wantsMore = hasMore && !error && (places.at(-1)?.index ?? 0) + READ_AHEAD >= items.length;
  useEffect(() => {
    if (wantsMore && !isLoading) loadMore();
  });
  useLayoutEffect(() => {
    if (scroller) scroller.scrollTop = 0;
  }, [scroller, selection.scope]);

  function onClick(event: MouseEvent, item: T, index: number) {
    // The second click of two must not land on the folder that the first one opened.
    if (event.detail > 1 && selection.cursor !== index) return;
    const isTap = 'pointerType' in event.nativeEvent && event.nativeEvent.pointerType === 'touch';
    const isOnCheckbox = (event.target as Element).closest('.bm-checkbox') !== null;
    const selects = isOnCheckbox || event.ctrlKey || event.metaKey || (isTap && selection.items.length > 0);
    if (event.shiftKey) selection.moveTo(index, 'extend');
    else if (selects && selection.canHave(item)) selection.moveTo(index, 'toggle');
    else if (onOpen && (event.detail === 2 || (opensAtOnce?.(item) ?? isTap))) onOpen(item);
    else selection.moveTo(index, 'replace');
  }

  /** On the background, the menu is the folder's. From the keyboard, it is moved to the cursor. */
  function onContextMenu(event: MouseEvent) {
    if ((event.target as Element).closest('.bm-item')) return;
    const row = event.button === 2 ? null : scroller?.querySelector('[data-cursor] .bm-name');
    if (row) {
      event.preventDefault();
      openContextMenuAt(row);
    } else selection.clear();
  }

  const grid = (
    <div
      ref={setScroller}
      role="grid"
      tabIndex={0}
      className="bm-list"
      data-view={view}
      aria-label={props.label}
      aria-busy={isLoading}
      aria-rowcount={hasMore ? -1 : items.length + headerRows}
      aria-multiselectable={selection.mode === 'multiple'}
      aria-activedescendant={
        places.some(({ index }) => index === selection.cursor) ? id + String(selection.cursor) : undefined
      }
      onKeyDown={onKeyDown}
      onContextMenu={menu && onContextMenu}
    >
      {view === 'list' && <ListHeader {...props} items={items} />}
      <div role="rowgroup" style={{ height }}>
        {places.map(({ index, style }) => {
          const item = items[index];
          if (!item) return null;
          const isSelected = selection.canHave(item) ? selection.has(item) : undefined;
          return (
            <div
              key={idOf(item)}
              id={id + String(index)}
              role="row"
              className="bm-item"
              style={style}
              aria-rowindex={index + 1 + headerRows}
              aria-selected={isSelected}
              data-cursor={index === selection.cursor || undefined}
              onClick={(event) => onClick(event, item, index)}
              onContextMenu={() => selection.moveTo(index, isSelected ? 'keep' : 'replace')}
              {...rowProps?.(item)}
            >
              <ItemCells
                item={item}
                location={parentOf(item.path).slice(folder.length, -1)}
                thumbnailLimit={hasThumbnails ? THUMBNAIL_LIMITS[view] : 0}
                isScrolling={isScrolling}
                isSelected={isSelected}
                hasCheckbox={selection.mode === 'multiple'}
                hasMenu={menu !== undefined}
              />
            </div>
          );
        })}
      </div>
    </div>
  );

  const state = error ? <Failure error={error} onRetry={refresh} /> : isLoading || hasMore ? <Loading /> : undefined;
  return (
    <div className="bm-list-area">
      {menu ? (
        <ContextMenu label={labels.actions} groups={menu}>
          {grid}
        </ContextMenu>
      ) : (
        grid
      )}
      {items.length === 0 ? (
        <div className="bm-cover">{state ?? props.empty}</div>
      ) : (
        error && <div className="bm-list-failure">{state}</div>
      )}
    </div>
  );
}
