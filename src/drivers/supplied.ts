// Credentials that a program supplies in code. No message here quotes a value.
import { isDeepStrictEqual } from 'node:util';
import type { CodeOptions, CredentialsFunction } from '../config/store-spec.js';
import { isStoreError, StoreError, unlessAborted } from '../store/errors.js';
import { UserError } from '../support/user-error.js';
import { Renewable, type Expiring } from './renewable.js';

export const SUPPLIED = 'the credentials option';

/** The function serves every request that waits, so no request's own signal may end it. */
const CALL_TIMEOUT_MS = 30_000;

export type Fields = Partial<Record<string, unknown>>;

/** What an authentication error says in place of where credentials are looked for. */
export function helpForCode({ credentials, client, clientOptions = {} }: CodeOptions): string | undefined {
  const option = credentials ? 'credentials' : client ? 'client' : 'credentials' in clientOptions && 'clientOptions';
  return option ? `Check the credentials of the ${option} option` : undefined;
}

/** Undefined for a field that is absent. A field that is present must be text, as an unset variable is not. */
export function textIn(fields: Fields, name: string): string | undefined {
  const value = fields[name];
  if (value === undefined || (typeof value === 'string' && value.trim() !== '')) return value?.trim();
  throw new UserError(`${name} in ${SUPPLIED} must be a string that is not empty`);
}

/** Infinity for credentials that do not expire. */
export function expiryOf({ expiration }: Fields): number {
  if (expiration === undefined || expiration === null) return Infinity;
  const time = new Date(expiration as Date | string | number).getTime();
  if (Number.isNaN(time)) throw new UserError(`expiration in ${SUPPLIED} must be a Date`);
  return time;
}

/** Only an error's name and code are kept: its message may quote the secret that it failed to fetch or parse. */
function failureOf(error: unknown): StoreError {
  const { name, code } = error instanceof Error ? (error as NodeJS.ErrnoException) : { name: '', code: '' };
  const words = [name, code].filter((word) => typeof word === 'string' && /^\w{1,48}$/.test(word));
  const reason = words.length > 0 ? ` (${words.join(' ')})` : '';
  return new StoreError('unauthenticated', `the credentials function failed${reason}`);
}

export async function callForCredentials(supply: CredentialsFunction): Promise<Fields> {
  const signal = AbortSignal.timeout(CALL_TIMEOUT_MS);
  const ask = () => Promise.resolve().then(supply);
  const fields = await unlessAborted(ask, signal).catch((error: unknown) => {
    throw signal.aborted ? new StoreError('unavailable', 'the credentials function did not answer') : failureOf(error);
  });
  if (typeof fields === 'object' && fields !== null) return { ...fields };
  throw new StoreError('unauthenticated', 'the credentials function must give an object');
}

/** What a provider makes of the fields, which stays the same object for as long as they do not change. */
export class Supplied<T> {
  private readonly renewable = new Renewable<T>();
  private readonly fetch: () => Promise<Expiring<T>>;

  /** `parse` throws a `UserError` for fields that are not the provider's. */
  static async from<T>(supply: CredentialsFunction, parse: (fields: Fields) => T): Promise<Supplied<T>> {
    const supplied = new Supplied(supply, parse);
    await supplied.current().catch((error: unknown) => {
      throw isStoreError(error) ? new UserError(`Cannot open the store: ${error.message}`, { cause: error }) : error;
    });
    return supplied;
  }

  private constructor(supply: CredentialsFunction, parse: (fields: Fields) => T) {
    let last: { fields: Fields; value: T } | undefined;
    this.fetch = async () => {
      const fields = await callForCredentials(supply);
      try {
        if (!last || !isDeepStrictEqual(fields, last.fields)) last = { fields, value: parse(fields) };
        return { value: last.value, expires: expiryOf(fields) };
      } catch (error) {
        // At first it is a wrong option. Later it fails a request, whose data must be kept.
        throw last && error instanceof UserError ? new StoreError('unauthenticated', error.message) : error;
      }
    };
  }

  current(): Promise<T> {
    return this.renewable.current(this.fetch);
  }

  /** For when the store has rejected them. */
  renew(): Promise<T> {
    return this.renewable.renew(this.fetch);
  }
}
