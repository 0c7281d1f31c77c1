import type { Capabilities, EnforcedConditions, MultipartLimits } from '../../store/driver.js';
import type { Member } from './member.js';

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

type Derivations = { [Name in keyof Capabilities]: () => Capabilities[Name] };

function withGetters(derivations: Derivations): Capabilities {
  const fields = Object.entries(derivations).map(([name, get]) => [name, { get, enumerable: true }] as const);
  return Object.defineProperties({}, Object.fromEntries(fields)) as Capabilities;
}

/**
 * What members can do as one store, when uploads go to the `writers` among them. Each field is derived when it is read,
 * since a driver updates its own as it learns what its store does, and a pool can grow.
 */
export function commonCapabilities(
  members: () => readonly Member[],
  writers: () => readonly Member[],
  { addsMarkers = false } = {},
): Capabilities {
  const each = <Name extends keyof Capabilities>(some: typeof members, name: Name) =>
    some().map(({ driver }) => driver.capabilities[name]);
  const enforce = (name: keyof EnforcedConditions) => each(members, 'conditions').every((all) => all[name]);
  return withGetters({
    writable: () => each(writers, 'writable').every(Boolean),
    sortedListing: () => true,
    flatListing: () => false,
    startAfter: () => each(members, 'startAfter').every(Boolean),
    realDirectories: () => each(members, 'realDirectories').every(Boolean),
    rootMarker: () => each(writers, 'rootMarker').every(Boolean),
    addsMarkers: () => addsMarkers || each(members, 'addsMarkers').some(Boolean),
    bareMarkers: () => each(members, 'bareMarkers').some(Boolean),
    verifiesUploads() {
      const verifying = each(writers, 'verifiesUploads');
      return verifying.includes(false) ? false : verifying.every(Boolean) || undefined;
    },
    conditions: () => ({
      put: enforce('put'),
      completeUpload: enforce('completeUpload'),
      copyTarget: enforce('copyTarget'),
      copySource: enforce('copySource'),
      delete: enforce('delete'),
    }),
    maxObjectSize: () => Math.min(...each(writers, 'maxObjectSize')),
    maxCopySize: () => Math.min(...each(members, 'maxCopySize')),
    maxDeleteBatch: () => MAX_DELETE_BATCH,
    multipart: () => commonLimits(each(writers, 'multipart')),
  });
}
