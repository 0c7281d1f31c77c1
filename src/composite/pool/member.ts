// A member of a pool. While it is down, HEADs and listings are answered from its cached listings where possible.
import type { Call, DescribedObject, Driver, ObjectInfo } from '../../store/driver.js';
import { notFound, StoreError } from '../../store/errors.js';
import { tagFor } from '../../store/member-tags.js';
import { mayHaveApplied } from '../../store/outcome.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { Health, withFailFast, isOutageError } from '../members/health.js';
import { withTag, type Member } from '../members/member.js';
import type { CompositeSettings, NamedDriver } from '../index.js';
import { LastListings } from './last-listings.js';
import { Usage } from './usage.js';

/** An upload reports no progress while its last bytes drain from the kernel's buffers, so it gets more time. */
const WRITE_TIMEOUT_FACTOR = 3;

export interface PoolEntry extends NamedDriver {
  /** Letters and digits that stay the same for this store wherever it is in the list. */
  id: string;
  weight: number;
  /** How many of its requests have failed so far. */
  errors(): number;
}

export class PoolMember implements Member {
  readonly name: string;
  readonly tag: string;
  readonly driver: Driver;
  /** For a new file, which another member can take if this one is slow. */
  readonly failFast: Driver;
  readonly health: Health;
  readonly usage: Usage;
  private readonly last = new LastListings();

  constructor(
    public entry: PoolEntry,
    { memberTimeout, log }: CompositeSettings,
  ) {
    this.name = entry.name;
    this.tag = tagFor(entry.id);
    const store = withTag(entry.driver, this.tag);
    this.health = new Health(entry.name, store, memberTimeout, log);
    this.usage = new Usage(store);
    this.driver = this.remembering(store);
    this.failFast = withFailFast(this.driver, WRITE_TIMEOUT_FACTOR * memberTimeout, log);
  }

  dropDoubt(key: string): void {
    this.last.dropDoubt(key);
  }

  /** `recall` gives undefined where the last listings cannot answer. Then only the member can, however long it takes. */
  private async ask<T>(
    store: Driver,
    question: (store: Driver) => Promise<T>,
    recall: () => T | undefined,
    { authoritative }: Call = {},
  ): Promise<T> {
    const { health } = this;
    try {
      if (!authoritative && !health.isKnownDown()) return await health.watch(question(health.failFast));
    } catch (error) {
      if (!isOutageError(error)) throw error;
    }
    try {
      return (authoritative ? undefined : recall()) ?? (await health.watch(question(store)));
    } catch (error) {
      if (!isOutageError(error)) throw error;
      throw new StoreError(error.kind, `the pool's member ${this.name} is down: ${error.message}`, { cause: error });
    }
  }

  private remembering(store: Driver): Driver {
    const { last } = this;
    const noted = <T extends ObjectInfo>(object: T): T => {
      last.holds(object);
      return object;
    };
    const added = (object: ObjectInfo) => {
      this.usage.add(object.size);
      return noted(object);
    };
    const doubted = (key: string) => (error: unknown) => {
      if (mayHaveApplied(error)) last.mayHold(key);
      throw error;
    };
    const recallAbsence = (key: string) => {
      if (last.lacks(key)) throw notFound(key);
      return undefined;
    };

    return {
      ...forwardTo(store),
      head: (key, call) =>
        this.ask<DescribedObject>(
          store,
          (member) => member.head(key, call).then(noted),
          () => recallAbsence(key),
          call,
        ),
      list: (request, call) =>
        this.ask(
          store,
          async (member) => {
            const began = performance.now();
            const page = await member.list(request, call);
            last.listed(request, page, began);
            return page;
          },
          () => last.recall(request),
          call,
        ),
      put: (key, body, options, call) => store.put(key, body, options, call).then(added, doubted(key)),
      copy: (source, key, options, call) => store.copy(source, key, options, call).then(noted, doubted(key)),
      completeUpload: (upload, parts, options, call) =>
        store.completeUpload(upload, parts, options, call).then(added, doubted(upload.key)),
      async delete(deletions, call) {
        const failures = await store.delete(deletions, call);
        for (const { key } of deletions) if (!failures.has(key)) last.deleted(key);
        return failures;
      },
    };
  }
}
