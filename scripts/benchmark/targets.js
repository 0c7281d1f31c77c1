// A target is `{ text, met(ours, others) }`, over the product's result and the list of the other contenders' results.
import { bytes, seconds, times } from './units.js';

/** The fastest peer result, or undefined if a peer failed. A peer that was cut off counts as taking the time limit. */
export function bestOf(others) {
  return others.some(({ error }) => error) ? undefined : others.toSorted((a, b) => a.seconds - b.seconds)[0];
}

/** `met` gives undefined where there is nothing to compare with. */
export function speedUp(factor) {
  return {
    text: times(factor),
    met: (ours, others) => bestOf(others) && bestOf(others).seconds / ours.seconds >= factor,
  };
}

/** `floor` is the seconds that the job's unavoidable round trips take. */
export function nearFloor(floor, margin) {
  return { text: seconds(floor * (1 + margin)), met: (ours) => ours.seconds <= floor * (1 + margin) };
}

export function speedUpOrNearFloor(factor, floor, margin) {
  const near = nearFloor(floor, margin);
  return {
    text: `${times(factor)}, or ${near.text}`,
    met: (ours, others) => near.met(ours) || speedUp(factor).met(ours, others),
  };
}

export function withinMemory(limit, target) {
  return {
    text: `${target.text}, in ${bytes(limit)}`,
    met: (ours, others) => ours.peakMemory < limit && target.met(ours, others),
  };
}

/** A bound on one field of the result, which the report shows as the job's figure. */
export function atMost(field, limit, format) {
  return { text: limit ? `at most ${format(limit)}` : format(0), field, format, met: (ours) => ours[field] <= limit };
}

/** A figure to report, with no bound. */
export const measured = (field, format) => ({ field, format, met: () => undefined });

export const nothingInVain = {
  text: 'nothing in vain',
  met: ({ vainRequests, vainBytes }) => vainRequests === 0 && vainBytes === 0,
};
