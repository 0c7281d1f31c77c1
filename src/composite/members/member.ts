import type {
  Call,
  CopyOptions,
  DescribedObject,
  Driver,
  ListPage,
  MultipartUpload,
  ObjectInfo,
  ObjectRef,
} from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { forwardTo } from '../../store/wrappers/forward.js';

export interface Member {
  /** For messages. */
  name: string;
  tag: string;
  /** Its versions and upload ids carry the tag. */
  driver: Driver;
}

/** A HEAD that returns undefined if the key is missing, or is invalid on this member though valid on another. */
export async function headIfAny(store: Driver, key: string, call?: Call): Promise<DescribedObject | undefined> {
  if (key === '' && !store.capabilities.rootMarker) return undefined;
  try {
    return await store.head(key, call);
  } catch (error) {
    if (isStoreError(error, 'not-found') || (isStoreError(error) && !canHold(store, key))) return undefined;
    throw error;
  }
}

export function canHold(store: Driver, ...what: Parameters<Driver['validate']>): boolean {
  try {
    store.validate(...what);
    return true;
  } catch (error) {
    if (isStoreError(error)) return false;
    throw error;
  }
}

export function withTag(inner: Driver, tag: string): Driver {
  const sign = inner.sign?.bind(inner);
  const bare = (text: string) => text.slice(tag.length);
  const outward = <T extends ObjectInfo>(object: T): T => ({ ...object, version: tag + object.version });
  const inward = (object: ObjectRef) => ({ ...object, version: bare(object.version) });
  const own = ({ key, id }: MultipartUpload) => ({ key, id: bare(id) });
  const expecting = <T extends CopyOptions>(options: T): T => ({
    ...options,
    expect: options.expect && bare(options.expect),
    near: options.near?.startsWith(tag) ? bare(options.near) : undefined,
  });

  return {
    ...forwardTo(inner),
    head: (key, call) => inner.head(key, call).then(outward),
    async list(request, call): Promise<ListPage> {
      const page = await inner.list(request, call);
      return { ...page, objects: page.objects.map(outward) };
    },
    read: (object, range, sink, call) => inner.read(inward(object), range, sink, call),
    put: (key, body, options, call) => inner.put(key, body, expecting(options), call).then(outward),
    copy: (source, key, options, call) => inner.copy(inward(source), key, expecting(options), call).then(outward),
    delete: (deletions, call) =>
      inner.delete(
        deletions.map((deletion) => ({ ...deletion, version: deletion.version && bare(deletion.version) })),
        call,
      ),
    async beginUpload(key, options, call) {
      return { key, id: tag + (await inner.beginUpload(key, expecting(options), call)).id };
    },
    putPart: (upload, number, body, call) => inner.putPart(own(upload), number, body, call),
    copyPart: (upload, number, source, range, call) => inner.copyPart(own(upload), number, inward(source), range, call),
    completeUpload: (upload, parts, options, call) =>
      inner.completeUpload(own(upload), parts, expecting(options), call).then(outward),
    abortUpload: (upload, call) => inner.abortUpload(own(upload), call),
    sign:
      sign &&
      ((key, { write, ...link }, call) => {
        const part = write?.part && { ...write.part, id: bare(write.part.id) };
        return sign(key, { ...link, write: write && { ...expecting(write), part } }, call);
      }),
  };
}
