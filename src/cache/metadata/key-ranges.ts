// Lists a long directory as several key ranges at once. A cursor allows only one page at a time, so this guesses where
// the coming pages start from the names of the last one, and asks for them with `startAfter`.
import type { Call, Driver, ListPage } from '../../store/driver.js';
import { compareKeys } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';
import { stamp, type Stamp } from './clock.js';

const MAX_AHEAD = 6;
/** Guessed pages overlap by the rest, since a gap between two costs a round trip. */
const STEP_PERCENT = 92n;
/** Guessing stops once it has missed this much more often than it has hit. */
const MISSES_ALLOWED = 2;
/** How many characters, from the first that differs within a page, are read as a number. */
const DIGITS = 6;

export interface FetchedPage {
  page: ListPage;
  /** When it was asked for. */
  checked: Stamp;
}

const keysOf = ({ objects, prefixes }: ListPage) => [...objects.map(({ key }) => key), ...prefixes].sort(compareKeys);

/** Reads keys as numbers, in the alphabet that these use, and goes on from the last in steps of about their span. */
export function* extrapolate(keys: readonly string[], skip: number): Generator<string, void> {
  const [first = '', last = ''] = [keys[0], keys.at(-1)];
  let differs = skip;
  while (differs < first.length && first[differs] === last[differs]) differs++;
  const end = Math.min(differs + DIGITS, first.length, last.length);
  const varying = new Set<string>();
  for (let at = differs; at < end; at++) {
    const column = new Set(keys.map((key) => key[at] ?? ''));
    if (column.size > 1) for (const character of column) varying.add(character);
  }
  const alphabet = [...varying].filter((character) => /^[!-.0-~]$/.test(character)).sort();
  const isDigit = (at: number) => [first, last].every((key) => alphabet.includes(key[at] ?? ''));
  let [from, to] = [differs, differs];
  while (from > skip && isDigit(from - 1)) from--;
  while (to < end && isDigit(to)) to++;

  const base = BigInt(alphabet.length);
  const valueOf = (key: string) =>
    key
      .slice(from, to)
      .split('')
      .reduce((value, character) => value * base + BigInt(alphabet.indexOf(character)), 0n);
  const step = ((valueOf(last) - valueOf(first)) * STEP_PERCENT) / 100n;
  for (let value = valueOf(last) + step; step > 0n && value < base ** BigInt(to - from); value += step) {
    let digits = '';
    for (let rest = value; digits.length < to - from; rest /= base)
      digits = (alphabet[Number(rest % base)] ?? '') + digits;
    yield last.slice(0, from) + digits;
  }
}

/** The pages of a directory, in order and with no entry twice. */
export class KeyRanges {
  private guessed: { after: string; fetched: Promise<FetchedPage> }[] = [];
  private starts: Generator<string, void> | undefined;
  private hits = 0;
  private misses = 0;
  private last: ListPage | undefined;
  private lastKeys: string[] = [];

  constructor(
    private readonly store: Driver,
    private readonly prefix: string,
    private readonly call: Call,
  ) {}

  /** The next page. With `ahead`, the caller is going to read them all, so the ones after it are asked for too. */
  async next(ahead: boolean): Promise<FetchedPage> {
    const reached = this.lastKeys.at(-1);
    const isReached = ({ after }: { after: string }) => reached !== undefined && compareKeys(after, reached) <= 0;
    // The latest guess that leaves no gap goes furthest.
    const usable = this.guessed.filter(isReached);
    const hit = usable.at(-1);
    this.guessed = this.guessed.slice(usable.length);
    this.misses += hit ? usable.length - 1 : Number(this.guessed.length > 0);
    if (hit) this.hits++;
    else this.guessed = [];
    const fetched = hit?.fetched ?? this.fetch({ cursor: this.last?.cursor });
    if (ahead) this.guess(hit === undefined);

    const { page, checked } = await fetched;
    if (hit && reached !== undefined && page.cursor && compareKeys(keysOf(page).at(-1) ?? '', reached) <= 0) {
      return this.next(ahead);
    }
    [this.last, this.lastKeys] = [page, keysOf(page)];
    if (!hit || reached === undefined) return { page, checked };
    const isNew = (key: string) => compareKeys(key, reached) > 0;
    const [objects, prefixes] = [page.objects.filter(({ key }) => isNew(key)), page.prefixes.filter(isNew)];
    return { page: { ...page, objects, prefixes }, checked };
  }

  private guess(afresh: boolean): void {
    const { startAfter, flatListing } = this.store.capabilities;
    if (!startAfter || flatListing === false || !this.last || this.misses > this.hits + MISSES_ALLOWED) return;
    if (afresh) this.starts = extrapolate(this.lastKeys, this.prefix.length);
    const { starts } = this;
    while (this.guessed.length < Math.min(MAX_AHEAD, this.hits + 1)) {
      const after = starts?.next().value;
      if (after === undefined) return;
      const fetched = this.fetch({ startAfter: after });
      // Nothing lies beyond a page that has no cursor.
      void fetched.then(({ page }) => page.cursor ?? starts?.return(), ignore);
      this.guessed.push({ after, fetched });
    }
  }

  private async fetch(position: { cursor?: string; startAfter?: string }): Promise<FetchedPage> {
    const checked = stamp();
    return { page: await this.store.list({ prefix: this.prefix, ...position }, this.call), checked };
  }
}
