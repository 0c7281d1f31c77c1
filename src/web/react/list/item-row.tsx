import { Check, Ellipsis, Minus } from 'lucide-react';
import { memo, type MouseEvent } from 'react';
import { formatSize, formatTime } from '../format.js';
import { IconButton } from '../widgets/button.js';
import { openContextMenuAt } from '../widgets/menu.js';
import { useLabels } from '../widgets/surface.js';
import type { Item } from './item.js';
import { Thumbnail } from './thumbnail.js';

interface CheckboxProps {
  label: string;
  checked: boolean | 'mixed';
  /** In a row, the list handles the click. */
  onToggle?: () => void;
}

/** It takes no focus: the list has keys for the same. */
export function Checkbox({ label, checked, onToggle }: CheckboxProps) {
  return (
    <span role="checkbox" className="bm-checkbox" aria-label={label} aria-checked={checked} onClick={onToggle}>
      <span>{checked && (checked === 'mixed' ? <Minus /> : <Check />)}</span>
    </span>
  );
}

interface CellsProps {
  item: Item;
  /** The folder that it is in, where that is not the one shown. */
  location?: string;
  thumbnailLimit?: number;
  isScrolling: boolean;
  /** Undefined if it cannot be selected. */
  isSelected?: boolean;
  hasCheckbox: boolean;
  hasMenu: boolean;
}

function openMenu(event: MouseEvent) {
  event.stopPropagation();
  openContextMenuAt(event.currentTarget);
}

/** The cells of a row, which the stylesheet also lays out as a tile. Memoized, since the list renders as it scrolls. */
export const ItemCells = memo(function ItemCells(props: CellsProps) {
  const { item, location, thumbnailLimit, isScrolling, isSelected, hasCheckbox, hasMenu } = props;
  const labels = useLabels();
  return (
    <>
      <div role="gridcell" data-column="name">
        {hasCheckbox &&
          (isSelected === undefined ? (
            <span className="bm-checkbox" />
          ) : (
            <Checkbox label={labels.select(item.name)} checked={isSelected} />
          ))}
        <Thumbnail item={item} limit={thumbnailLimit} isPaused={isScrolling} />
        <bdi className="bm-name" title={item.path}>
          {item.name}
        </bdi>
        {location && <bdi className="bm-location">{location}</bdi>}
      </div>
      <div role="gridcell" data-column="size">
        {item.type === 'file' && formatSize(item.size)}
      </div>
      <div role="gridcell" data-column="modified">
        {item.modified && formatTime(item.modified)}
        {hasMenu && (
          <IconButton icon={Ellipsis} label={labels.actionsFor(item.name)} tabIndex={-1} onClick={openMenu} />
        )}
      </div>
    </>
  );
});
