// Lists all that is below a directory in the order of UTF-8 bytes, whatever order its store lists in.
import { reachOf } from '../../composite/members/listing-window.js';
import type { Walk } from '../../drivers/local/plain-tree.js';
import type { Call, Driver, ListPage, ListRequest, ObjectInfo } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { compareKeys } from '../../store/keys.js';
import { ignore } from '../../support/promises.js';

type Request = ListRequest & Pick<Walk, 'prunes'>;
type Pages = AsyncGenerator<ObjectInfo[]>;

/** How many pages are asked for ahead of their turn. */
export const PAGES_AHEAD = 8;
/** S3's page. */
const KEYS_PER_RANGE = 1000;

const byKey = (a: { key: string }, b: { key: string }) => compareKeys(a.key, b.key);

/** Starts the work for each item some items ahead of the one that is yielded. */
function* startedAhead<T, R>(items: Iterable<T>, start: (item: T) => Promise<R>): Generator<[T, Promise<R>]> {
  const started: [T, Promise<R>][] = [];
  for (const item of items) {
    const result = start(item);
    result.catch(ignore);
    if (started.push([item, result]) >= PAGES_AHEAD) yield* started.splice(0, 1);
  }
  yield* started;
}

export class OrderedListing {
  constructor(
    private readonly driver: Driver,
    private readonly request: Request,
    private readonly call: Call,
  ) {}

  /**
   * `guide` gives the keys that the listing is expected to have, in order. It is only a hint of where to split the
   * listing, so that its pages can be fetched concurrently.
   */
  async *pages(guide?: (after: string) => Iterable<string>): Pages {
    let last: string | undefined;
    for await (const page of this.unchecked(guide)) {
      for (const { key } of page) {
        // A merge would take a key that comes late for one that is missing.
        if (last !== undefined && compareKeys(key, last) <= 0) {
          throw new StoreError('unsupported', `the store lists "${key}" out of order`);
        }
        last = key;
      }
      yield page;
    }
  }

  private async *unchecked(guide?: (after: string) => Iterable<string>): Pages {
    const first = await this.list({ recursive: true });
    const last = first.objects.at(-1)?.key;
    // Read only now: a driver learns what its store is from the first reply.
    const { capabilities } = this.driver;
    if (first.cursor === undefined) {
      yield first.objects.sort(byKey);
    } else if (reachOf('', capabilities) === undefined) {
      yield* this.byDirectory(this.request.prefix, this.entriesOf(this.request.prefix));
    } else if (guide && capabilities.startAfter && last !== undefined) {
      yield* this.byRange(first.objects, last, guide(last));
    } else {
      yield* this.flat(first);
    }
  }

  private list(request: Partial<Request>): Promise<ListPage> {
    return this.driver.list({ ...this.request, ...request }, this.call);
  }

  /** The pages from `page` on. The next is fetched while one is in use, unless that one reaches `upTo`. */
  private async *continued(
    page: ListPage | undefined,
    request: Partial<Request>,
    upTo?: string,
  ): AsyncGenerator<ListPage> {
    while (page) {
      const { objects, cursor }: ListPage = page;
      const isPast = upTo !== undefined && objects.some(({ key }) => compareKeys(key, upTo) >= 0);
      const next = cursor === undefined || isPast ? undefined : this.list({ ...request, cursor });
      next?.catch(ignore);
      yield page;
      page = await next;
    }
  }

  /** Holds back the keys that a store which sorts by UTF-16 may have listed early. */
  private async *flat(first: ListPage): Pages {
    let held: ObjectInfo[] = [];
    for await (const { objects } of this.continued(first, { recursive: true })) {
      const last = objects.at(-1);
      if (!last) continue;
      const reach = reachOf(last.key, this.driver.capabilities) ?? '';
      const all = held.concat(objects).sort(byKey);
      held = all.splice(all.findLastIndex(({ key }) => compareKeys(key, reach) <= 0) + 1);
      yield all;
    }
    yield held;
  }

  /** A page may reach beyond its range, or end the listing, and then spares the requests for the ranges that it covers. */
  private async *byRange(first: ObjectInfo[], after: string, guide: Iterable<string>): Pages {
    const isCovered = ({ upTo }: KeyRange) => upTo !== undefined && compareKeys(upTo, after) <= 0;
    const start = async (range: KeyRange) =>
      isCovered(range) ? undefined : this.list({ recursive: true, startAfter: range.startAfter });
    const ranges = startedAhead(rangesOf(after, guide), start);
    let next = ranges.next();
    yield first;
    for (; !next.done; next = ranges.next()) {
      const [range, started] = next.value;
      if (isCovered(range)) continue;
      const request = { recursive: true, startAfter: range.startAfter };
      for await (const { objects, cursor } of this.continued(await started, request, range.upTo)) {
        const fresh = objects.findIndex(({ key }) => compareKeys(key, after) > 0);
        if (fresh >= 0) {
          after = objects.at(-1)?.key ?? after;
          yield objects.slice(fresh);
        }
        if (cursor === undefined) return;
      }
    }
  }

  private async entriesOf(prefix: string): Promise<Pick<ListPage, 'objects' | 'prefixes'>> {
    const pages: ListPage[] = [];
    for await (const page of this.continued(await this.list({ prefix }), { prefix })) pages.push(page);
    const prefixes = new Set(pages.flatMap((page) => page.prefixes));
    return { objects: pages.flatMap(({ objects }) => objects).sort(byKey), prefixes: [...prefixes].sort(compareKeys) };
  }

  /** For a store that lists in no order, or in that of a file system. It holds whole directories, but not the tree. */
  private async *byDirectory(prefix: string, entries: ReturnType<OrderedListing['entriesOf']>): Pages {
    const { objects, prefixes } = await entries;
    const entered = prefixes.filter((directory) => directory !== prefix);
    for (const [directory, below] of startedAhead(entered, (each) => this.entriesOf(each))) {
      const end = objects.findIndex(({ key }) => compareKeys(key, directory) >= 0);
      yield objects.splice(0, end < 0 ? Infinity : end);
      yield* this.byDirectory(directory, below);
    }
    yield objects;
  }
}

interface KeyRange {
  startAfter: string;
  upTo?: string;
}

/** Ranges that each hold a page of the guide's keys. The last is open-ended. */
function* rangesOf(startAfter: string, guide: Iterable<string>): Generator<KeyRange> {
  let count = 0;
  for (const key of guide) {
    if (++count % KEYS_PER_RANGE !== 0) continue;
    yield { startAfter, upTo: key };
    startAfter = key;
  }
  yield { startAfter };
}
