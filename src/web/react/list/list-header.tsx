import { ArrowDown, ArrowUp } from 'lucide-react';
import type { Sort } from '../hooks/types.js';
import { useLabels } from '../widgets/surface.js';
import { Checkbox } from './item-row.js';
import type { Item } from './item.js';
import type { Selection } from './selection.js';

export const SORT_KEYS = ['name', 'size', 'modified'] as const;

interface HeaderProps<T> {
  items: T[];
  selection: Selection<T>;
  timeLabel?: string;
  sort?: Sort;
  onSort?: (sort: Sort) => void;
}

export function ListHeader<T extends Item>({ items, selection, timeLabel, sort, onSort }: HeaderProps<T>) {
  const labels = useLabels();
  const count = selection.items.length;
  return (
    <div role="row" aria-rowindex={1} className="bm-list-header">
      {SORT_KEYS.map((by) => {
        const order = sort?.by === by ? sort.order : undefined;
        const label = (by === 'modified' ? timeLabel : undefined) ?? labels[by];
        return (
          <div key={by} role="columnheader" data-column={by} aria-sort={order && `${order}ending`}>
            {by === 'name' && selection.mode === 'multiple' && (
              <Checkbox
                label={labels.selectAll}
                checked={count > 0 && (count === items.length || 'mixed')}
                onToggle={count > 0 ? selection.clear : selection.selectAll}
              />
            )}
            {onSort ? (
              <button
                type="button"
                tabIndex={-1}
                onClick={() => onSort({ by, order: order === 'asc' ? 'desc' : 'asc' })}
              >
                {label}
                {order && (order === 'asc' ? <ArrowUp /> : <ArrowDown />)}
              </button>
            ) : (
              label
            )}
          </div>
        );
      })}
    </div>
  );
}
