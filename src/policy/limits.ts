// Limits on request rate, bandwidth and file size. Calls wait above the retry wrapper, so waiting is not timed as a
// stall.
import type { PolicyOptions } from '../config/policy-options.js';
import type { Call, Driver } from '../store/driver.js';
import { sizeOf } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { withLinksChecked } from '../store/links.js';
import { forwardTo } from '../store/wrappers/forward.js';
import { KiB } from '../support/units.js';
import { Rate } from './rate.js';

/**
 * A read is split into slices of one second's bandwidth, so that other calls get a turn. This is the smallest slice.
 */
const SMALLEST_SLICE = 64 * KiB;

export class Limits {
  readonly requests = new Rate();
  readonly download = new Rate();
  readonly upload = new Rate();
  maxFileSize = Infinity;

  update({ maxRequests, maxBandwidth, maxFileSize = Infinity }: PolicyOptions): void {
    this.requests.set(maxRequests);
    this.download.set(maxBandwidth);
    this.upload.set(maxBandwidth);
    this.maxFileSize = maxFileSize;
  }

  get hasRates(): boolean {
    return [this.requests, this.download, this.upload].some(({ perSecond }) => perSecond !== Infinity);
  }

  checkSize(key: string, size: number): void {
    if (size <= this.maxFileSize) return;
    throw new StoreError('object-too-large', `"${key}" would pass max-file-size, which is ${this.maxFileSize} bytes`);
  }
}

export function withRates(inner: Driver, { requests, download, upload }: Limits): Driver {
  const forwarded = forwardTo(inner);
  const { listVersions, deleteVersion } = forwarded;

  async function paced<T>(call: Call | undefined, send: () => Promise<T>, bytes = 0, direction = upload): Promise<T> {
    await direction.take(bytes, call);
    await requests.take(1, call);
    return send();
  }

  return {
    ...forwarded,
    head: (key, call) => paced(call, () => inner.head(key, call)),
    list: (request, call) => paced(call, () => inner.list(request, call)),

    async read(object, range, sink, call) {
      const end = range.offset + range.length;
      for (let offset = range.offset; offset < end;) {
        const slice = { offset, length: Math.min(end - offset, Math.max(download.perSecond, SMALLEST_SLICE)) };
        await paced(call, () => inner.read(object, slice, sink, call), slice.length, download);
        offset += slice.length;
      }
    },

    put: (key, body, options, call) => paced(call, () => inner.put(key, body, options, call), sizeOf(body)),
    copy: (source, key, options, call) => paced(call, () => inner.copy(source, key, options, call)),
    delete: (deletions, call) => paced(call, () => inner.delete(deletions, call)),
    beginUpload: (key, options, call) => paced(call, () => inner.beginUpload(key, options, call)),
    putPart: (open, number, body, call) => paced(call, () => inner.putPart(open, number, body, call), sizeOf(body)),
    copyPart: (open, number, source, range, call) =>
      paced(call, () => inner.copyPart(open, number, source, range, call)),
    completeUpload: (open, parts, options, call) => paced(call, () => inner.completeUpload(open, parts, options, call)),
    abortUpload: (open, call) => paced(call, () => inner.abortUpload(open, call)),
    sign: withLinksChecked(inner, () => (upload.perSecond === Infinity ? undefined : 'it would pass max-bandwidth')),
    listVersions: listVersions && ((request, call) => paced(call, () => listVersions(request, call))),
    deleteVersion: deleteVersion && ((version, call) => paced(call, () => deleteVersion(version, call))),
  };
}

export function withSizeLimit(inner: Driver, limits: Limits, takenOver: () => boolean): Driver {
  const forwarded = forwardTo(inner);
  const { sign } = forwarded;
  const check = (key: string, size: number) => {
    if (!takenOver()) limits.checkSize(key, size);
  };

  return {
    ...forwarded,
    async put(key, body, options, call) {
      check(key, sizeOf(body));
      return inner.put(key, body, options, call);
    },
    async copy(source, key, options, call) {
      if (source.key !== key) check(key, source.size);
      return inner.copy(source, key, options, call);
    },
    async putPart(upload, number, body, call) {
      // Earlier parts are at least `minPartSize` each. That lower bound stops an endless stream before it completes.
      check(upload.key, (number - 1) * inner.capabilities.multipart.minPartSize + sizeOf(body));
      return inner.putPart(upload, number, body, call);
    },
    async completeUpload(upload, parts, options, call) {
      check(
        upload.key,
        parts.reduce((size, part) => size + part.size, 0),
      );
      return inner.completeUpload(upload, parts, options, call);
    },
    sign:
      sign &&
      (async (key, link, call) => {
        if (link.method === 'GET' || limits.maxFileSize === Infinity) return sign(key, link, call);
        const kind = link.write?.keepsPolicy ? 'unsupported' : 'denied';
        throw new StoreError(kind, 'this store has max-file-size, which an upload link could not enforce');
      }),
  };
}
