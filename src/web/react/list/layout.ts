// Where a list's items go. Only those in view are rendered, so a long list costs what a short one does.
import { useVirtualizer } from '@tanstack/react-virtual';
import { useEffect, useLayoutEffect, useState, type CSSProperties } from 'react';

/** `names` is a list with no header and no other column. */
export type View = 'list' | 'grid' | 'names';

/** In pixels. The stylesheet has the same height of the header, and the same width below which a layout is narrow. */
const HEADER = 36;
const NARROW = 640;
const ROW = { wide: 44, narrow: 58 };
const TILE = { width: 168, height: 196, margin: 10 };

function useSize(element: HTMLElement | null) {
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    if (!element) return undefined;
    const measure = () => setSize({ width: element.clientWidth, height: element.clientHeight });
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    measure();
    return () => observer.disconnect();
  }, [element]);
  return size;
}

export function useLayout(scroller: HTMLElement | null, count: number, view: View, cursor: number) {
  const { width, height } = useSize(scroller);
  const isGrid = view === 'grid';
  const [top, margin] = [view === 'list' ? HEADER : 0, isGrid ? TILE.margin : 0];
  const columns = isGrid ? Math.max(2, Math.floor((width - 2 * margin) / TILE.width)) : 1;
  const rowHeight = isGrid ? TILE.height : ROW[view === 'list' && width < NARROW ? 'narrow' : 'wide'];

  const rows = useVirtualizer({
    count: Math.ceil(count / columns),
    getScrollElement: () => scroller,
    estimateSize: () => rowHeight,
    overscan: isGrid ? 1 : 6,
    scrollMargin: top,
    scrollPaddingStart: top,
    paddingStart: margin,
    paddingEnd: margin,
  });
  useLayoutEffect(() => rows.measure(), [rows, rowHeight]);

  const cursorRow = Math.floor(cursor / columns);
  useEffect(() => {
    if (cursorRow >= 0) rows.scrollToIndex(cursorRow);
  }, [rows, cursorRow]);

  const columnWidth = (width - 2 * margin) / columns;
  const places = rows.getVirtualItems().flatMap(({ index: row, start }) =>
    Array.from({ length: Math.min(columns, count - row * columns) }, (_, column) => {
      const style: CSSProperties = { top: start - top, height: rowHeight };
      if (isGrid) Object.assign(style, { insetInlineStart: margin + column * columnWidth, width: columnWidth });
      return { index: row * columns + column, style };
    }),
  );

  return {
    places,
    columns,
    pageRows: Math.max(1, Math.floor((height - top) / rowHeight)),
    height: rows.getTotalSize(),
    isScrolling: rows.isScrolling,
  };
}
