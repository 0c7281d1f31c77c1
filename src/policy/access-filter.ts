// Maps each driver call to the actions (list, read, write, delete) that it needs, and filters listings. The access
// rules and the hiding of the reserved prefix are both built on it.
import type { Action } from '../config/policy-options.js';
import type { Deletion, Driver, ObjectRef } from '../store/driver.js';
import { isStoreError, type StoreError } from '../store/errors.js';
import { forwardTo } from '../store/wrappers/forward.js';

/** Each `admit` throws to refuse. */
export interface AccessFilter {
  admit(action: Exclude<Action, 'list'>, key: string): Promise<void> | void;
  admitHead(key: string): Promise<void> | void;
  admitList?(prefix: string): Promise<void>;
  /** Whether a listing of the prefix, which was admitted, may name this key. */
  shows(key: string, prefix: string): Promise<boolean> | boolean;
}

export function withAccessFilter(inner: Driver, filter: AccessFilter): Driver {
  const forwarded = forwardTo(inner);
  const { sign, listVersions, deleteVersion, createBucket, deleteBucket } = forwarded;

  async function shown<T>(prefix: string, items: T[], keyOf: (item: T) => string): Promise<T[]> {
    const kept: T[] = [];
    for (const item of items) {
      const verdict = filter.shows(keyOf(item), prefix);
      if (verdict === true || (await verdict)) kept.push(item);
    }
    return kept;
  }

  /** A copy onto its own key only changes metadata, so it needs no read permission. */
  async function admitCopy(source: ObjectRef, key: string): Promise<void> {
    if (source.key !== key || source.versionId !== undefined) await filter.admit('read', source.key);
    await filter.admit('write', key);
  }

  return {
    ...forwarded,
    async head(key, call) {
      await filter.admitHead(key);
      return inner.head(key, call);
    },
    async list(request, call) {
      await filter.admitList?.(request.prefix);
      const page = await inner.list(request, call);
      const objects = await shown(request.prefix, page.objects, ({ key }) => key);
      return { ...page, objects, prefixes: await shown(request.prefix, page.prefixes, (prefix) => prefix) };
    },
    async read(object, range, sink, call) {
      await filter.admit('read', object.key);
      return inner.read(object, range, sink, call);
    },
    async put(key, body, options, call) {
      await filter.admit('write', key);
      return inner.put(key, body, options, call);
    },
    async copy(source, key, options, call) {
      await admitCopy(source, key);
      return inner.copy(source, key, options, call);
    },
    async delete(deletions, call) {
      const refused = new Map<string, StoreError>();
      const admitted: Deletion[] = [];
      for (const deletion of deletions) {
        try {
          await filter.admit('delete', deletion.key);
          admitted.push(deletion);
        } catch (error) {
          if (!isStoreError(error)) throw error;
          refused.set(deletion.key, error);
        }
      }
      return admitted.length === 0 ? refused : new Map([...refused, ...(await inner.delete(admitted, call))]);
    },
    async beginUpload(key, options, call) {
      await filter.admit('write', key);
      return inner.beginUpload(key, options, call);
    },
    async copyPart(upload, number, source, range, call) {
      await admitCopy(source, upload.key);
      return inner.copyPart(upload, number, source, range, call);
    },
    async completeUpload(upload, parts, options, call) {
      await filter.admit('write', upload.key);
      return inner.completeUpload(upload, parts, options, call);
    },
    sign:
      sign &&
      (async (key, link, call) => {
        await filter.admit(link.method === 'GET' ? 'read' : 'write', key);
        return sign(key, link, call);
      }),
    listVersions:
      listVersions &&
      (async (request, call) => {
        await filter.admitList?.(request.prefix);
        const page = await listVersions(request, call);
        return { ...page, versions: await shown(request.prefix, page.versions, ({ key }) => key) };
      }),
    deleteVersion:
      deleteVersion &&
      (async (version, call) => {
        await filter.admit('delete', version.key);
        return deleteVersion(version, call);
      }),
    createBucket:
      createBucket &&
      (async (call) => {
        await filter.admit('write', '');
        return createBucket(call);
      }),
    deleteBucket:
      deleteBucket &&
      (async (call) => {
        await filter.admit('delete', '');
        return deleteBucket(call);
      }),
  };
}
