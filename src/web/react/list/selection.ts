// Which items of a list are selected, and which one the keyboard is on.
import { useMemo, useState } from 'react';
import { idOf, type Item } from './item.js';

export type SelectionMode = 'single' | 'multiple' | 'none';

/** What happens to the selection when the cursor moves to an item. */
export type Gesture = 'replace' | 'toggle' | 'extend' | 'keep';

export interface Selection<T> {
  scope: string;
  mode: SelectionMode;
  items: T[];
  /** The index of the item that the keyboard is on, or -1. */
  cursor: number;
  /** The index that the user last moved to. A change of the list leaves it, so that the view does not jump. */
  movedTo: number;
  has: (item: T) => boolean;
  canHave: (item: T) => boolean;
  moveTo: (index: number, gesture: Gesture) => void;
  /** Selects an item and moves to it, as soon as the list has it. */
  follow: (id: string) => void;
  selectAll: () => void;
  clear: () => void;
}

interface State {
  scope: string;
  ids: ReadonlySet<string>;
  cursor: Mark;
  /** Where an extended selection starts. */
  anchor: Mark;
  awaited?: string;
}

/** A position that stays with its item when the list changes, and at its index if the item leaves. */
interface Mark {
  id?: string;
  index: number;
}

function indexOf({ id, index }: Mark, all: Item[]): number {
  const found = id === undefined ? -1 : all.findIndex((item) => idOf(item) === id);
  return found >= 0 ? found : Math.min(index, all.length - 1);
}

const emptyIn = (scope: string): State => ({ scope, ids: new Set(), cursor: { index: -1 }, anchor: { index: 0 } });
const always = () => true;

/** It starts again when `scope` changes. An item that leaves the list leaves the selection. */
export function useSelection<T extends Item>(
  all: T[],
  scope: string,
  mode: SelectionMode,
  isSelectable: (item: T) => boolean = always,
): Selection<T> {
  const [state, setState] = useState(() => emptyIn(scope));
  const { ids, anchor, awaited } = state;
  const awaitedAt = useMemo(() => (awaited ? all.findIndex((item) => idOf(item) === awaited) : -1), [all, awaited]);
  const items = useMemo(() => (ids.size > 0 ? all.filter((item) => ids.has(idOf(item))) : []), [all, ids]);

  const cursorAt = useMemo(() => indexOf(state.cursor, all), [state.cursor, all]);

  const canHave = (item: T) => mode !== 'none' && isSelectable(item);
  const idsOf = (range: T[]) => new Set(range.filter(canHave).map(idOf));

  function moveTo(wanted: number, gesture: Gesture) {
    const index = Math.max(0, Math.min(wanted, all.length - 1));
    const item = all[index];
    if (!item) return;
    const cursor = { id: idOf(item), index };
    if (gesture === 'keep') {
      setState({ ...state, cursor, awaited: undefined });
    } else if (gesture === 'extend' && mode === 'multiple') {
      const start = indexOf(anchor, all);
      setState({ scope, cursor, anchor, ids: idsOf(all.slice(Math.min(start, index), Math.max(start, index) + 1)) });
    } else {
      const isToggle = gesture === 'toggle';
      const others = isToggle && mode === 'multiple' ? items.filter((other) => other !== item) : [];
      setState({
        scope,
        cursor,
        anchor: cursor,
        ids: idsOf(isToggle && ids.has(idOf(item)) ? others : [...others, item]),
      });
    }
  }

  if (state.scope !== scope) setState({ ...emptyIn(scope), awaited });
  else if (awaitedAt >= 0) moveTo(awaitedAt, 'replace');

  return {
    scope,
    mode,
    items,
    cursor: cursorAt,
    movedTo: state.cursor.index,
    has: (item) => ids.has(idOf(item)),
    canHave,
    moveTo,
    follow: (id) => setState((current) => ({ ...current, awaited: id })),
    selectAll: () => {
      if (mode === 'multiple') setState({ ...state, ids: idsOf(all) });
    },
    clear: () => setState((current) => ({ ...current, ids: new Set() })),
  };
}
