// Helpers for presigned URLs, shared by the drivers.
import { nameOf } from '../config/table.js';
import type { Driver, LinkedWrite, LinkRequest, ObjectDetails } from './driver.js';
import { StoreError } from './errors.js';

/** In seconds. */
export const WEEK = 7 * 24 * 60 * 60;

/** The encoding that signatures use. */
export function encodeStrictly(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

export const encodeKey = (key: string) => encodeStrictly(key).replaceAll('%2F', '/');

/** An object's details as the headers of a PUT. */
export function headersOfDetails({ headers, metadata }: ObjectDetails, metadataPrefix: string, headerPrefix = '') {
  const set = Object.entries<string | undefined>({ ...headers }).filter(([, value]) => value);
  return Object.fromEntries([
    ...set.map(([name, value]) => [headerPrefix + nameOf(name), value]),
    ...Object.entries(metadata).map(([name, value]) => [metadataPrefix + name, value]),
  ]) as Record<string, string>;
}

export function requireWithinWeek({ seconds }: LinkRequest, signer: string): void {
  if (seconds > WEEK) throw new StoreError('invalid', `a link signed by ${signer} can last 7 days at most`);
}

export function cannotSign(reason: string): StoreError {
  return new StoreError('unsupported', `the store cannot sign links: ${reason}`);
}

/** The driver's `sign`, but an upload that must keep the policy gets no link while `objection` gives a reason. */
export function withLinksChecked(
  inner: Driver,
  objection: (key: string, write: LinkedWrite) => string | undefined,
): Driver['sign'] {
  const sign = inner.sign?.bind(inner);
  return (
    sign &&
    (async (key, link, call) => {
      const reason = link.write?.keepsPolicy ? objection(key, link.write) : undefined;
      if (reason) throw new StoreError('unsupported', `an upload cannot go through a link: ${reason}`);
      return sign(key, link, call);
    })
  );
}
