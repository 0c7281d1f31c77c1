// What a program gives in code for Google Cloud Storage: credentials, its own client, or options for ours.
import { Storage, type Bucket, type StorageOptions } from '@google-cloud/storage';
import type { StoreOptions } from '../../store/provider.js';
import { UserError } from '../../support/user-error.js';
import { SUPPLIED, textIn, type Fields } from '../supplied.js';

export type Auth = Storage['authClient'];

export interface Caller {
  bucket: Bucket;
  /** Whether `bucket` is from the caller's own client. If not, it was made with `options`. */
  isOwn: boolean;
  options?: StorageOptions;
  endpoint: string | undefined;
  project: string | undefined;
  /** Set if the caller has decided how to sign in. Null means not at all. */
  auth: Auth | null | undefined;
  /** Applies the client's user agent, and the interceptors that it has now. */
  intercept<Request extends { qs?: object; headers?: object }>(request: Request): Request;
}

/** What the SDK has in place of a project that it has yet to find. */
const NO_PROJECT = '{{projectId}}';

/** The client may be from another copy of the SDK, so `instanceof` cannot tell. */
function bucketOf(client: object, name: string): Bucket {
  const { storage, name: own } = client as Partial<Bucket>;
  if ('apiEndpoint' in client && 'bucket' in client) return (client as Storage).bucket(name);
  if (!storage || !('getFiles' in client)) {
    throw new UserError('For Google Cloud Storage, the client option must be a Storage or a Bucket');
  }
  if (own !== name) throw new UserError(`The source names the bucket ${name}, but the client is for ${String(own)}`);
  return client as Bucket;
}

/** The SDK sends no credentials to an endpoint of the caller's choice, unless it is told to. */
function signsIn(storage: Storage): boolean {
  const { customEndpoint, useAuthWithCustomEndpoint } = storage as object as Fields;
  return !customEndpoint || Boolean(useAuthWithCustomEndpoint);
}

function following(bucket: Bucket): Pick<Caller, 'bucket' | 'project' | 'intercept'> {
  const { projectId, providedUserAgent } = bucket.storage as object as Partial<Record<string, string>>;
  const agent = providedUserAgent && { 'user-agent': providedUserAgent };
  return {
    bucket,
    project: projectId === NO_PROJECT ? undefined : projectId,
    intercept(request) {
      const interceptors = bucket.getRequestInterceptors() as Caller['intercept'][];
      const first = { method: 'GET', ...request, qs: { ...request.qs }, headers: { ...request.headers, ...agent } };
      return interceptors.reduce((sofar, intercept) => intercept(sofar), first);
    },
  };
}

export function callerOf({ client, clientOptions }: StoreOptions, name: string): Caller | undefined {
  if (client) {
    const bucket = bucketOf(client, name);
    const { storage } = bucket;
    const auth = signsIn(storage) ? storage.authClient : null;
    return { ...following(bucket), isOwn: true, endpoint: storage.apiEndpoint, auth };
  }
  const options: StorageOptions | undefined = clientOptions;
  if (!options) return undefined;
  const storage = new Storage(options);
  const auth = (options.credentials ?? options.keyFilename ?? options.authClient) ? storage.authClient : undefined;
  return { ...following(storage.bucket(name)), isOwn: false, options, endpoint: options.apiEndpoint, auth };
}

function bearing(token: string): Auth {
  const authClient = { getRequestHeaders: () => Promise.resolve({ Authorization: `Bearer ${token}` }) };
  const auth = new Storage({ authClient: authClient as never, projectId: 'unused' }).authClient;
  // To sign a link, the SDK would go on to ask the metadata server whose token this is.
  return Object.assign(auth, { getCredentials: () => Promise.reject(new Error('the credentials are only a token')) });
}

/** Each call of the result gives a new client, with no token kept. `create` makes one for the contents of a key file. */
export function searchIn(fields: Fields, create: (options: StorageOptions) => Auth): () => Auth {
  const token = textIn(fields, 'accessToken');
  if (token !== undefined) return () => bearing(token);
  const isKey = textIn(fields, 'client_email') !== undefined && textIn(fields, 'private_key') !== undefined;
  const isOtherFile = (textIn(fields, 'type') ?? 'service_account') !== 'service_account';
  if (isKey || isOtherFile) return () => create({ credentials: fields });
  throw new UserError(`For Google Cloud Storage, ${SUPPLIED} needs client_email and private_key, or accessToken`);
}
