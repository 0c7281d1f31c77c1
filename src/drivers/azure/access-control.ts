// The POSIX ACL, owner and group of a blob in a hierarchical namespace. A write gives the blob its directory's
// defaults, so whatever then differs is set again.
import { LRUCache } from 'lru-cache';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Call, CopyOptions, DescribedObject, ObjectInfo } from '../../store/driver.js';
import { isStoreError, requireExpected } from '../../store/errors.js';
import { parentOf } from '../../store/keys.js';
import { mayHaveApplied } from '../../store/outcome.js';
import { ignore } from '../../support/promises.js';
import type { Container } from './container.js';
import { conditionsFor, stamped } from './conversions.js';
import type { Losses } from './losses.js';
import { CARRIED, inheritedValues, type Property, type Values } from './properties.js';

const REMEMBERED = 10_000;
/** How long a directory's defaults are taken to stay as they were seen. */
const DEFAULTS_TTL_MS = 60_000;
/** The retry wrapper cannot try these requests again, since it would repeat the write. */
const PAUSES_MS = [200, 1000];

const differing = (wanted: Values, found: Values = {}) =>
  CARRIED.filter(({ name, isAccessControl }) => isAccessControl && wanted[name] && wanted[name] !== found[name]);

async function persistently<T>(request: () => Promise<T>, call?: Call): Promise<T> {
  for (const pause of PAUSES_MS) {
    try {
      return await request();
    } catch (error) {
      if (!isStoreError(error) || !error.retryable) throw error;
      await sleep(pause, undefined, { signal: call?.signal }).catch(ignore);
    }
  }
  return request();
}

export class AccessControl {
  /** The kinds of write that were seen to need no correction. They spare ordinary blobs a HEAD each. */
  private readonly correct = new LRUCache<string, true>({ max: REMEMBERED, ttl: DEFAULTS_TTL_MS });
  private readonly unanswered = new LRUCache<string, true>({ max: REMEMBERED });

  constructor(
    private readonly container: Container,
    private readonly head: (name: string, call?: Call) => Promise<DescribedObject>,
    private readonly losses: Losses,
  ) {}

  /** Makes the write, and gives its blob the inherited access control. A failure of the latter is only logged. */
  async keep<T extends ObjectInfo>(name: string, options: CopyOptions, write: () => Promise<T>, call?: Call) {
    const wanted = inheritedValues(this.container.url, options.inherit);
    if (options.withoutAcl || differing(wanted).length === 0) return write();
    const written = await write().catch(async (error: unknown) => {
      if (mayHaveApplied(error)) this.unanswered.set(name, true);
      else if (isStoreError(error, 'precondition') && this.unanswered.delete(name)) {
        // The retry may have met its own write, which the caller will then accept.
        const found = await this.head(name, call).catch(ignore);
        const isOurs = found && isDeepStrictEqual(found.details.metadata, { ...options.details?.metadata });
        if (isOurs) await this.set(found, differing(wanted, found.properties?.values), wanted, call);
      }
      throw error;
    });
    this.unanswered.delete(name);

    const kind = kindOfWrite(name, options, wanted);
    if (kind !== undefined && this.correct.has(kind)) return written;
    let found: DescribedObject;
    try {
      found = await persistently(() => this.head(name, call), call);
      requireExpected(name, written.version, found.version);
    } catch (error) {
      this.losses.failed('acl', name, error as Error);
      return written;
    }
    const wrong = differing(wanted, found.properties?.values);
    if (kind !== undefined && wrong.length === 0) this.correct.set(kind, true);
    return this.set(written, wrong, wanted, call);
  }

  /** One request each, so that a right that is lacking for one property does not cost the others. */
  private async set<T extends ObjectInfo>(blob: T, properties: Property[], wanted: Values, call?: Call): Promise<T> {
    let result = blob;
    for (const { name, header } of properties) {
      const headers = { [header]: wanted[name] ?? '', 'if-match': conditionsFor(result.version).ifMatch ?? '' };
      try {
        const stamp = await persistently(() => this.container.setAccessControl(blob.key, headers, call), call);
        result = { ...result, ...stamped(stamp) };
      } catch (error) {
        const isRefusal = isStoreError(error, 'denied', 'unauthenticated', 'unsupported', 'invalid');
        this.losses[isRefusal ? 'refused' : 'failed'](name, blob.key, error as Error);
      }
    }
    return result;
  }
}

/** Writes of one kind end with the same access control. Undefined for one that may replace an unknown blob. */
function kindOfWrite(name: string, { expect, inherit }: CopyOptions, wanted: Values): string | undefined {
  if (expect !== null && inherit?.properties.key !== name) return undefined;
  return JSON.stringify([parentOf(name), expect === null, differing(wanted).map((property) => wanted[property.name])]);
}
