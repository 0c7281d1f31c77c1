import type { Driver } from '../driver.js';

/** A driver that passes every call to `inner`. A wrapper spreads it and overrides the calls that it changes. */
export function forwardTo(inner: Driver): Driver {
  return {
    capabilities: inner.capabilities,
    validate: inner.validate.bind(inner),
    head: inner.head.bind(inner),
    list: inner.list.bind(inner),
    read: inner.read.bind(inner),
    put: inner.put.bind(inner),
    copy: inner.copy.bind(inner),
    delete: inner.delete.bind(inner),
    beginUpload: inner.beginUpload.bind(inner),
    putPart: inner.putPart.bind(inner),
    copyPart: inner.copyPart.bind(inner),
    completeUpload: inner.completeUpload.bind(inner),
    abortUpload: inner.abortUpload.bind(inner),
    close: inner.close.bind(inner),
    guard: inner.guard,
    publicUrl: inner.publicUrl?.bind(inner),
    sign: inner.sign?.bind(inner),
    listVersions: inner.listVersions?.bind(inner),
    deleteVersion: inner.deleteVersion?.bind(inner),
    listBuckets: inner.listBuckets?.bind(inner),
    createBucket: inner.createBucket?.bind(inner),
    deleteBucket: inner.deleteBucket?.bind(inner),
    sdkClient: inner.sdkClient?.bind(inner),
  };
}
