// Converts the options of a library call to the arguments that objects/ takes.
import { setMaxListeners } from 'node:events';
import type { WriteSettings } from '../objects/copy/object.js';
import type { FilterSettings } from '../objects/filter.js';
import type { Call } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { SCOPES, type Scope } from './scope.js';
import type { CallOptions, FilterOptions, WriteOptions } from './types.js';

const PARALLEL_FILES = 16;

/** Derives a private signal: a transfer adds one listener per part, which would trigger Node's leak warning. */
export function callOf({ signal }: CallOptions = {}): Call {
  if (!signal) return {};
  const own = AbortSignal.any([signal]);
  setMaxListeners(0, own);
  return { signal: own };
}

export function writeSettingsOf(options: WriteOptions): WriteSettings {
  const { ifMatch, noClobber, metadata } = options;
  if (noClobber && ifMatch !== undefined) throw new StoreError('invalid', 'give ifMatch or noClobber, not both');
  const { contentType, contentEncoding, contentLanguage, contentDisposition, cacheControl, expires } = options;
  const headers = { contentType, contentEncoding, contentLanguage, contentDisposition, cacheControl, expires };
  return { expect: noClobber ? null : ifMatch, headers, metadata };
}

export function filterOf({ include, exclude }: FilterOptions): FilterSettings {
  const listOf = (globs?: string | string[]) => (typeof globs === 'string' ? [globs] : globs);
  return { include: listOf(include), exclude: listOf(exclude) };
}

export function requireCount(name: string, count: number): void {
  if (!Number.isSafeInteger(count) || count < 1)
    throw new StoreError('invalid', `${name} takes a whole number above 0`);
}

export function requireOneOf(name: string, value: string, allowed: readonly string[]): void {
  if (!allowed.includes(value)) throw new StoreError('invalid', `${name} takes one of ${allowed.join(', ')}`);
}

export function parallelOf({ parallel = PARALLEL_FILES }: { parallel?: number }): number {
  requireCount('parallel', parallel);
  return parallel;
}

export function targetOf(scope: Scope, { toStore }: { toStore?: object }): Scope {
  const target = toStore === undefined ? scope : SCOPES.get(toStore);
  if (!target) throw new StoreError('invalid', 'toStore takes a store that openStore gave');
  return target;
}
