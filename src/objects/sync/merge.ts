// Pairs the objects of two directories by name, from their ordered listings.
import { PlainTree } from '../../drivers/local/plain-tree.js';
import type { Call, ObjectInfo } from '../../store/driver.js';
import { compareKeys, isDirectoryKey } from '../../store/keys.js';
import type { Filter } from '../filter.js';
import { diskOf, type Location } from '../location.js';
import { readAhead } from '../parallel.js';
import { pruned, selectDirectory } from '../selection.js';
import { OrderedListing, PAGES_AHEAD } from './listing.js';

export interface Pair {
  /** Relative to the two directories, which themselves have the empty name. */
  name: string;
  source?: ObjectInfo;
  destination?: ObjectInfo;
  /** The name is a directory's, and the source has something in it. */
  isFilled: boolean;
}

/** A listing that failed, with the path that it was of. */
export class ListingFailed extends Error {
  constructor(
    readonly path: string,
    cause: unknown,
  ) {
    super(`cannot list ${path}`, { cause });
  }
}

const requestFor = ({ key }: Location, filter: Filter) => pruned(selectDirectory(key, true), filter).request;

/** A disk lists so much faster than a bucket that its names can tell where to split the bucket's listing. */
function guideFrom(other: Location, at: Location, filter: Filter) {
  const disk = diskOf(other);
  if (!disk || diskOf(at)) return undefined;
  return function* (after: string): Generator<string> {
    const request = { ...requestFor(other, filter), startAfter: other.key + after.slice(at.key.length) };
    try {
      for (const key of new PlainTree(disk.pathOf(''), 'keep').walk(request))
        yield at.key + key.slice(other.key.length);
    } catch {
      // The disk's own listing reports it.
    }
  };
}

class Side {
  private readonly pages: AsyncGenerator<ObjectInfo[]>;
  private page: ObjectInfo[] = [];
  private index = 0;
  private ended = false;

  constructor(
    private readonly at: Location,
    other: Location,
    filter: Filter,
    call: Call,
  ) {
    const listing = new OrderedListing(at.store.driver, requestFor(at, filter), { ...call, authoritative: true });
    const pages = listing.pages(guideFrom(other, at, filter));
    // A disk is read while the bucket's replies are awaited.
    this.pages = diskOf(at) ? readAhead(pages, PAGES_AHEAD) : pages;
  }

  /** The name of the next object. Undefined at the end, unless `isSpent`. */
  get name(): string | undefined {
    return this.page[this.index]?.key.slice(this.at.key.length);
  }

  get isSpent(): boolean {
    return this.index === this.page.length && !this.ended;
  }

  take(name: string): ObjectInfo | undefined {
    return this.name === name ? this.page[this.index++] : undefined;
  }

  async refill(): Promise<void> {
    while (this.isSpent) {
      const next = await this.pages.next().catch((error: unknown) => {
        throw new ListingFailed(this.at.show(this.at.key), error);
      });
      [this.page, this.index, this.ended] = [next.done ? [] : next.value, 0, next.done === true];
    }
  }
}

/** Both keys are directories'. It holds a few pages of each listing. */
export async function* pairsOf(from: Location, to: Location, filter: Filter, call: Call): AsyncGenerator<Pair> {
  const [sources, destinations] = [new Side(from, to, filter, call), new Side(to, from, filter, call)];
  const refill = () => Promise.all([sources.refill(), destinations.refill()]);
  await refill();
  for (;;) {
    const [one, other] = [sources.name, destinations.name];
    const name = one !== undefined && (other === undefined || compareKeys(one, other) <= 0) ? one : other;
    if (name === undefined) return;
    const [source, destination] = [sources.take(name), destinations.take(name)];
    if (sources.isSpent || destinations.isSpent) await refill();
    yield { name, source, destination, isFilled: isDirectoryKey(name) && sources.name?.startsWith(name) === true };
  }
}
