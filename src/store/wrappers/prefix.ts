// Presents one prefix of a bucket as a whole store. No request leaves the prefix, so credentials scoped to it work.
import type { Capabilities, Driver } from '../driver.js';
import { StoreError } from '../errors.js';
import { guardBelow } from '../guard.js';
import { forwardTo } from './forward.js';

export function withPrefix(inner: Driver, prefix: string): Driver {
  if (prefix === '') return inner;
  const inward = <T extends { key: string }>(item: T): T => ({ ...item, key: prefix + item.key });
  const outward = <T extends { key: string }>(item: T): T => ({ ...item, key: item.key.slice(prefix.length) });
  const forwarded = forwardTo(inner);
  const { publicUrl, sign, listVersions, deleteVersion } = forwarded;

  return {
    ...forwarded,
    capabilities: new Proxy(inner.capabilities, {
      get: (own, name: keyof Capabilities) => name === 'rootMarker' || own[name],
    }),
    validate: (key, details) => inner.validate(prefix + key, details),
    head: (key, call) => inner.head(prefix + key, call).then(outward),

    async list(request, call) {
      const startAfter = request.startAfter === undefined ? undefined : prefix + request.startAfter;
      const page = await inner.list({ ...request, prefix: prefix + request.prefix, startAfter }, call);
      return {
        ...page,
        objects: page.objects.map(outward),
        prefixes: page.prefixes.map((folded) => folded.slice(prefix.length)),
      };
    },

    read: (object, range, sink, call) => inner.read(inward(object), range, sink, call),
    put: (key, body, options, call) => inner.put(prefix + key, body, options, call).then(outward),
    copy: (source, key, options, call) => inner.copy(inward(source), prefix + key, options, call).then(outward),

    async delete(deletions, call) {
      const failures = await inner.delete(deletions.map(inward), call);
      return new Map([...failures].map(([key, error]) => [key.slice(prefix.length), error]));
    },

    beginUpload: (key, options, call) => inner.beginUpload(prefix + key, options, call).then(outward),
    putPart: (upload, number, body, call) => inner.putPart(inward(upload), number, body, call),
    copyPart: (upload, number, source, range, call) =>
      inner.copyPart(inward(upload), number, inward(source), range, call),
    completeUpload: (upload, parts, options, call) =>
      inner.completeUpload(inward(upload), parts, options, call).then(outward),
    abortUpload: (upload, call) => inner.abortUpload(inward(upload), call),

    guard: inner.guard && guardBelow(inner.guard, prefix),
    deleteBucket: () => Promise.reject(new StoreError('invalid', 'the store is only a prefix of its bucket')),
    publicUrl: publicUrl && ((key) => publicUrl(prefix + key)),
    sign: sign && ((key, link, call) => sign(prefix + key, link, call)),
    deleteVersion: deleteVersion && ((version, call) => deleteVersion(inward(version), call)),
    listVersions:
      listVersions &&
      (async (request, call) => {
        const page = await listVersions({ ...request, prefix: prefix + request.prefix }, call);
        return { ...page, versions: page.versions.map(outward) };
      }),
  };
}
