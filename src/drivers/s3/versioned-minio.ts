// MinIO keeps a key's versions in a directory of the key's name, which shows in the listings of a versioned bucket:
// - a prefix stays listed while any key below it has a version, even if all are under delete markers;
// - nothing below `e/` is listed while the key `e` has a version, even one under a delete marker.
// The first is corrected. The second cannot be without destroying history, so a write that it would hide is refused.
import { LRUCache } from 'lru-cache';
import type { Call, Driver, Expectation } from '../../store/driver.js';
import { isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import { ancestorsOf, directoryOf } from '../../store/keys.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { mapConcurrently } from '../../support/concurrency.js';
import type { ReplyHead } from '../network/reply-parser.js';
import type { Session } from './session.js';
import { Xml } from './xml.js';

const PARALLEL_LOOKS = 16;
/** The directories whose names were seen to have no version, so that a burst of writes asks about each once. */
const CLEAR_NAMES = { max: 10_000, ttl: 10_000 };
/** The question is shared, so no caller's signal ends it. */
const QUESTION_TIMEOUT = 20_000;

/** Gives a function that says whether the store is a MinIO with a versioned bucket. It asks only a MinIO, and once. */
function watchVersioning(session: Session, isMinio: boolean): (call?: Call) => Promise<boolean> {
  let sawVersion = false;
  let answer: Promise<boolean> | undefined;
  // Replies tell too, which covers credentials that may not ask, and versioning that is turned on later.
  session.watchReplies(({ headers }) => {
    isMinio ||= headers.get('server')?.startsWith('MinIO') ?? false;
    sawVersion ||= isMinio && (headers.get('x-amz-version-id') ?? 'null') !== 'null';
  });

  async function ask(): Promise<boolean> {
    const signal = AbortSignal.timeout(QUESTION_TIMEOUT);
    const request = { method: 'GET', key: '', query: { versioning: '' } } as const;
    try {
      const { body } = await session.request('to say if it keeps versions', request, { call: { signal } });
      // A bucket whose versioning is suspended still has its old versions.
      return ['Enabled', 'Suspended'].includes(new Xml(body).text('Status') ?? '');
    } catch (error) {
      if (isStoreError(error, 'denied', 'unsupported', 'invalid', 'not-found')) return false;
      answer = undefined;
      throw signal.aborted ? new StoreError('unavailable', 'the store did not say if it keeps versions') : error;
    }
  }

  return async (call) => sawVersion || (isMinio && unlessAborted(() => (answer ??= ask()), call?.signal));
}

function hiddenBy(name: string, key: string): StoreError {
  const remedy = `use another name, or delete every version of "${name}"`;
  return new StoreError(
    'invalid',
    `MinIO would not list "${key}" while "${name}" has a version, even a deleted one: ${remedy}`,
  );
}

/** `isMinio` is what the source says. The `Server` header of any reply may say so later. */
export function withVersionedMinio(inner: Driver, session: Session, isMinio: boolean): Driver {
  const isVersioned = watchVersioning(session, isMinio);
  const clear = new LRUCache<string, true>(CLEAR_NAMES);
  const beingWritten = new Set<string>();

  /** A listing with no delimiter leaves deleted keys out. */
  async function holdsKeys(prefix: string, call?: Call): Promise<boolean> {
    let cursor: string | undefined;
    try {
      do {
        const page = await inner.list({ prefix, recursive: true, limit: 1, cursor }, call);
        if (page.objects.length > 0) return true;
        ({ cursor } = page);
      } while (cursor);
      return false;
    } catch (error) {
      if (isStoreError(error, 'denied')) return true;
      throw error;
    }
  }

  /** A HEAD needs no right to list versions: its 404 says if there is a delete marker. */
  async function hasVersion(key: string, call?: Call): Promise<boolean> {
    let found = false;
    const receive = ({ status, headers }: ReplyHead) =>
      void (found = status === 200 || headers.get('x-amz-delete-marker') === 'true');
    await session.request(`to read "${key}"`, { method: 'HEAD', key }, { call, receive }).catch((error: unknown) => {
      if (!found && !isStoreError(error, 'not-found', 'denied', 'invalid')) throw error;
    });
    return found;
  }

  async function requireListable(key: string, call?: Call): Promise<void> {
    const directory = directoryOf(key);
    if (directory === '' || !(await isVersioned(call))) return;
    inner.validate(key);
    const names = [...ancestorsOf(directory), directory].map((ancestor) => ancestor.slice(0, -1));
    await mapConcurrently(names, PARALLEL_LOOKS, async (name) => {
      if (beingWritten.has(name)) throw new StoreError('unavailable', `"${name}" is still being written`);
      if (clear.has(name)) return;
      if (await hasVersion(name, call)) throw hiddenBy(name, key);
      clear.set(name, true);
    });
  }

  async function write<T>(key: string, expect: Expectation, call: Call | undefined, send: () => Promise<T>) {
    // A write that expects a version makes no new key.
    if (!expect) await requireListable(key, call);
    beingWritten.add(key);
    try {
      return await send();
    } finally {
      beingWritten.delete(key);
      clear.delete(key);
    }
  }

  return {
    ...forwardTo(inner),

    async list(request, call) {
      const page = await inner.list(request, call);
      if (page.prefixes.length === 0 || !(await isVersioned(call))) return page;
      const held = await mapConcurrently(page.prefixes, PARALLEL_LOOKS, (prefix) => holdsKeys(prefix, call));
      return { ...page, prefixes: page.prefixes.filter((_, index) => held[index]) };
    },

    put: (key, body, options, call) => write(key, options.expect, call, () => inner.put(key, body, options, call)),
    copy: (source, key, options, call) =>
      write(key, options.expect, call, () => inner.copy(source, key, options, call)),
    beginUpload: (key, options, call) => write(key, options.expect, call, () => inner.beginUpload(key, options, call)),
    completeUpload: (upload, parts, options, call) =>
      write(upload.key, options.expect, call, () => inner.completeUpload(upload, parts, options, call)),
  };
}
