// What a store's uploads and links get unless a call says otherwise.
import { parseDuration } from '../config/values.js';
import { StoreError } from '../store/errors.js';
import type { Duration, PutOptions } from './types.js';

export const DEFAULT_KEYS = [
  'storageClass',
  'acl',
  'visibility',
  'tier',
  'hotFor',
  'transform',
  'normalizeName',
] as const;

export interface StoreDefaults extends Pick<PutOptions, (typeof DEFAULT_KEYS)[number]> {
  /** How long a link lasts, in seconds. */
  expiresIn?: number;
}

/** An `acl` in a call also overrides a default `visibility`, and the other way round. */
export function withDefaults<Options extends PutOptions>(
  defaults: StoreDefaults,
  options: Options,
): Options & PutOptions {
  const setsAccess = options.acl !== undefined || options.visibility !== undefined;
  const inherited = DEFAULT_KEYS.filter(
    (name) => options[name] === undefined && !(setsAccess && (name === 'acl' || name === 'visibility')),
  );
  return { ...options, ...Object.fromEntries(inherited.map((name) => [name, defaults[name]])) };
}

export function millisecondsOf(name: string, duration: Duration): number {
  const time = typeof duration === 'number' ? duration : parseDuration(duration);
  if (time === undefined || !(time >= 0))
    throw new StoreError('invalid', `${name} takes milliseconds, or a time such as '15m'`);
  return time;
}
