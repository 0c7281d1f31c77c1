import type { Entry } from '../../client/index.js';
import type { Sort } from './types.js';

const NAMES = new Intl.Collator(undefined, { numeric: true });

const COMPARE: Record<Sort['by'], (a: Entry, b: Entry) => number> = {
  name: (a, b) => NAMES.compare(a.name, b.name),
  size: (a, b) => a.size - b.size,
  modified: (a, b) => (a.modified ?? '').localeCompare(b.modified ?? ''),
};

/** As people expect it: folders first, either case together, and 2 before 10. */
export function inNaturalOrder(entries: Entry[], { by, order }: Sort): Entry[] {
  const sign = order === 'asc' ? 1 : -1;
  const rank = ({ type }: Entry) => (type === 'folder' ? 0 : 1);
  return entries.toSorted((a, b) => rank(a) - rank(b) || sign * COMPARE[by](a, b) || COMPARE.name(a, b));
}
