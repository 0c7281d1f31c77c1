// Entra ID tokens. The SDK's credentials may do all their work on each call, which for `az login` is to run `az`, and
// the SDK keeps a token only for each pipeline, of which a batch has one for each blob. So we keep them here.
import http from 'node:http';
import { createHttpHeaders, type PipelinePolicy } from '@azure/core-rest-pipeline';
import type { AccessToken, GetTokenOptions, TokenCredential } from '@azure/identity';
import { isStoreError, StoreError, unlessAborted } from '../../store/errors.js';
import type { StoreOptions } from '../../store/provider.js';
import { createClient, exchange, type HttpClient } from '../exchange.js';
import { Renewable } from '../renewable.js';
import { callForCredentials } from '../supplied.js';

const FETCH_TIMEOUT_MS = 60_000;

type Fetch = (scopes: string | string[], options: GetTokenOptions) => Promise<AccessToken>;

class SharedTokens implements TokenCredential {
  private readonly slots = new Map<string, Renewable<AccessToken>>();

  constructor(private readonly fetch: Fetch) {}

  getToken(scopes: string | string[], { tenantId, claims, enableCae }: GetTokenOptions = {}) {
    const key = JSON.stringify([[scopes].flat(), tenantId]);
    const slot = this.slots.get(key) ?? new Renewable<AccessToken>();
    this.slots.set(key, slot);
    const fetch = async () => {
      const value = await this.fetch(scopes, { tenantId, claims, enableCae });
      return { value, expires: value.expiresOnTimestamp, renewAt: value.refreshAfterTimestamp };
    };
    // Claims come with the service's refusal of the token that we have.
    return claims ? slot.renew(fetch) : slot.current(fetch);
  }
}

/** For the credential of a caller's own client. */
export function sharingTokens(credential: TokenCredential): TokenCredential {
  return new SharedTokens(async (scopes, request) => {
    const token = await callForCredentials(() => credential.getToken(scopes, request));
    return token as object as AccessToken;
  });
}

/**
 * Sends HTTPS through our own client, since the SDK's ignores a CA bundle behind a proxy. Plain HTTP is for a managed
 * identity, whose address is local, and must not go to a proxy.
 */
function routing(client: HttpClient, onFailure: (error: unknown) => void): PipelinePolicy {
  const direct = new http.Agent();
  return {
    name: 'routing',
    async sendRequest(request, next) {
      const url = new URL(request.url);
      if (url.protocol !== 'https:') return next(Object.assign(request, { agent: direct }));
      request.headers.delete('accept-encoding');
      const reply = await exchange(client, {
        method: request.method,
        url,
        headers: request.headers.toJSON(),
        body: typeof request.body === 'string' ? [Buffer.from(request.body)] : undefined,
        call: { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) },
      }).catch((error: unknown) => {
        onFailure(error);
        throw error;
      });
      const headers = createHttpHeaders(Object.fromEntries(reply.headers));
      return { request, status: reply.status, headers, bodyAsText: reply.body.toString() };
    },
  };
}

/** The SDK's first line names only the credential that failed. The cause follows under a heading of its own. */
function reasonIn(message: string): string {
  const [first = '', ...rest] = message.split('\n');
  return rest[0]?.startsWith('More details') ? `${first} ${rest[1] ?? ''}` : first;
}

/** `places` are all those where credentials were looked for, for the message. */
export async function entraCredential(
  endpoint: string,
  options: StoreOptions,
  places: string,
): Promise<TokenCredential> {
  const { DefaultAzureCredential } = await import('@azure/identity');
  // The SDK replaces the error of a request that failed with a code that hides its cause.
  let unreachable: unknown;
  const policy = routing(createClient(endpoint, options), (error) => (unreachable = error));
  const chain = new DefaultAzureCredential({ additionalPolicies: [{ policy, position: 'perRetry' }] });
  return new SharedTokens(async (scopes, request) => {
    // A fetch serves every request that waits, so no request's own signal may end it.
    const abortSignal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
    unreachable = undefined;
    try {
      return await unlessAborted(() => chain.getToken(scopes, { ...request, abortSignal }), abortSignal);
    } catch (error) {
      if (isStoreError(unreachable, 'unavailable')) {
        throw new StoreError('unavailable', `Entra ID: ${unreachable.message}.`, { retryable: unreachable.retryable });
      }
      const message = abortSignal.aborted ? 'nothing in time' : (error as Error).message;
      const isOutage = abortSignal.aborted || /network_error|ECONN|ETIMEDOUT|EAI_AGAIN/.test(message);
      throw new StoreError(
        isOutage ? 'unavailable' : 'unauthenticated',
        `Azure Blob Storage: found no usable credentials in ${places}. Entra ID said: ${reasonIn(message)}`,
      );
    }
  });
}
