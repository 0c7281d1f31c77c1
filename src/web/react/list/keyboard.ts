// The keys of a list, after the ARIA grid pattern.
import { useRef, type KeyboardEvent } from 'react';
import type { Item } from './item.js';
import type { Selection } from './selection.js';

/** Letters typed within this time of each other are one name. */
const TYPING_MS = 700;

interface Options<T> {
  items: T[];
  selection: Selection<T>;
  columns: number;
  /** How many rows are in view. */
  pageRows: number;
  open: (item: T) => void;
}

export function useListKeys<T extends Item>({ items, selection, columns, pageRows, open }: Options<T>) {
  const typed = useRef({ text: '', at: -Infinity });
  const { cursor } = selection;

  function targetOf(key: string): number | undefined {
    const steps: Partial<Record<string, number>> = {
      ArrowDown: columns,
      ArrowUp: -columns,
      PageDown: columns * pageRows,
      PageUp: -columns * pageRows,
      End: items.length,
      Home: -items.length,
      ...(columns > 1 && { ArrowRight: 1, ArrowLeft: -1 }),
    };
    const step = steps[key];
    if (step === undefined) return undefined;
    return cursor < 0 && key !== 'End' ? 0 : Math.max(0, Math.min(cursor + step, items.length - 1));
  }

  function findTyped({ key, timeStamp }: KeyboardEvent): number | undefined {
    const before = timeStamp - typed.current.at < TYPING_MS ? typed.current.text : '';
    const text = before + key.toLowerCase();
    typed.current = { text, at: timeStamp };
    const index = items.findIndex(({ name }) => name.toLowerCase().startsWith(text));
    return index < 0 ? undefined : index;
  }

  function handle(event: KeyboardEvent): boolean {
    const { key, shiftKey } = event;
    const isCommand = event.ctrlKey || event.metaKey;
    const item = items[cursor];
    if (key === 'Enter' && item) open(item);
    else if (key === ' ') selection.moveTo(cursor, 'toggle');
    else if (key === 'a' && isCommand) selection.selectAll();
    else if (key === 'Escape' && selection.items.length > 0) selection.clear();
    else {
      const isLetter = /^[\p{L}\p{N}._-]$/u.test(key) && !isCommand;
      const target = isLetter ? findTyped(event) : targetOf(key);
      if (target === undefined) return false;
      selection.moveTo(target, isCommand ? 'keep' : shiftKey && !isLetter ? 'extend' : 'replace');
    }
    return true;
  }

  return (event: KeyboardEvent) => {
    if (event.target === event.currentTarget && !event.altKey && handle(event)) event.preventDefault();
  };
}
