/** Parts of a few KiB, so that small files take every path that large ones do. */
const PARTS = { minPartSize: 1024, maxPartSize: 4096 };

/** Options for the memory driver, each with the limits of another kind of store. */
export const SHAPES = [
  { multipart: PARTS },
  { multipart: { ...PARTS, equalParts: true }, maxCopySize: 8000, pageSize: 2 },
  { multipart: { ...PARTS, partCopy: 'whole', detailsAtCompletion: true }, detailsInListings: true, maxDeleteBatch: 1 },
  { multipart: { ...PARTS, partCopy: 'none' }, pageSize: 3, sortedListing: false },
];
