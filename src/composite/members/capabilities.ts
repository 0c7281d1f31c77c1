import type { Capabilities, EnforcedConditions, MultipartLimits } from '../../store/driver.js';

/** Each key of a batch costs a HEAD on every member first. */
const MAX_DELETE_BATCH = 100;

function commonLimits(all: MultipartLimits[]): MultipartLimits {
  const copies = (kind: MultipartLimits['partCopy']) => all.some(({ partCopy }) => partCopy === kind);
  return {
    minPartSize: Math.max(...all.map(({ minPartSize }) => minPartSize)),
    maxPartSize: Math.min(...all.map(({ maxPartSize }) => maxPartSize)),
    maxParts: Math.min(...all.map(({ maxParts }) => maxParts)),
    equalParts: all.some(({ equalParts }) => equalParts),
    partCopy: (['none', 'whole'] as const).find(copies) ?? 'range',
    detailsAtCompletion: all.every(({ detailsAtCompletion }) => detailsAtCompletion),
  };
}

/** What members can do as one store, when uploads go to the `writers` among them. */
export function commonCapabilities(members: Capabilities[], writers: Capabilities[]): Capabilities {
  const enforce = (name: keyof EnforcedConditions) => members.every(({ conditions }) => conditions[name]);
  const verifying = writers.map(({ verifiesUploads }) => verifiesUploads);
  return {
    writable: writers.every(({ writable }) => writable),
    sortedListing: true,
    flatListing: false,
    startAfter: members.every(({ startAfter }) => startAfter),
    realDirectories: members.every(({ realDirectories }) => realDirectories),
    rootMarker: writers.every(({ rootMarker }) => rootMarker),
    addsMarkers: members.some(({ addsMarkers }) => addsMarkers),
    bareMarkers: members.some(({ bareMarkers }) => bareMarkers),
    verifiesUploads: verifying.includes(false) ? false : verifying.every(Boolean) || undefined,
    conditions: {
      put: enforce('put'),
      completeUpload: enforce('completeUpload'),
      copyTarget: enforce('copyTarget'),
      copySource: enforce('copySource'),
      delete: enforce('delete'),
    },
    maxObjectSize: Math.min(...writers.map(({ maxObjectSize }) => maxObjectSize)),
    maxCopySize: Math.min(...members.map(({ maxCopySize }) => maxCopySize)),
    maxDeleteBatch: MAX_DELETE_BATCH,
    multipart: commonLimits(writers.map(({ multipart }) => multipart)),
  };
}
