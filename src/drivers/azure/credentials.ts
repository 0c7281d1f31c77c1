// Resolves the storage account's endpoint and credentials.
import { readFileSync } from 'node:fs';
import type { TokenCredential } from '@azure/identity';
import { AnonymousCredential, BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import type { CredentialsFunction } from '../../config/store-spec.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import type { StoreOptions } from '../../store/provider.js';
import { parseEndpoint } from '../settings.js';
import { expiryOf, Supplied, SUPPLIED, textIn, type Fields } from '../supplied.js';
import { entraCredential } from './entra.js';
import { TOKEN_SCOPE } from './scope.js';

const VARIABLES = [
  'AZURE_STORAGE_CONNECTION_STRING',
  'AZURE_STORAGE_KEY',
  'AZURE_STORAGE_ACCOUNT_KEY',
  'AZURE_STORAGE_SAS_TOKEN',
];
const ENTRA = 'Entra ID (AZURE_CLIENT_ID and its companions, a workload or managed identity, `az login`)';
const PLACES = `--key-file, ${VARIABLES.join(', ')} and ${ENTRA}`;

export const CREDENTIALS_HELP = `Azure Blob Storage takes credentials from ${PLACES}`;

export interface Access {
  /** The account's URL, with no final slash and no query. */
  endpoint: string;
  /** Empty, or a query that starts with `?`. */
  sas: string;
  credential: StorageSharedKeyCredential | AnonymousCredential | TokenCredential;
  /** Where the credentials came from, for messages. */
  origin: string;
  /** After a refusal: the access that a key file or a function grants now, if it can be had. */
  renewed?: () => Promise<Access | undefined> | Access | undefined;
  /** For a function: the access to use now, which is another once this one nears its expiry. */
  current?: () => Promise<Access>;
}

export async function findAccess(options: StoreOptions): Promise<Access> {
  if (options.credentials) return fromFunction(options.credentials, options);
  if (options.anonymous) {
    return { endpoint: endpointFor(options), sas: '', credential: new AnonymousCredential(), origin: '--anonymous' };
  }
  if (options.keyFile !== undefined) return fromKeyFile(options.keyFile, options);
  for (const name of VARIABLES) {
    const secret = process.env[name];
    if (secret) return fromSecret(secret.trim(), name, options);
  }
  return fromEntra(endpointFor(options), options);
}

async function fromFunction(supply: CredentialsFunction, options: StoreOptions): Promise<Access> {
  let endpoint: string | undefined;
  const supplied: Supplied<Access> = await Supplied.from(supply, (fields) => {
    const access = fromFields(fields, options);
    endpoint ??= access.endpoint;
    if (access.endpoint !== endpoint) throw new UserError(`${SUPPLIED} is now for another account than ${endpoint}`);
    return { ...access, current: () => supplied.current(), renewed: () => supplied.renew().catch(ignore) };
  });
  return supplied.current();
}

function fromFields(fields: Fields, storeOptions: StoreOptions): Access {
  const options = { ...storeOptions, account: textIn(fields, 'accountName') ?? storeOptions.account };
  const secret = textIn(fields, 'connectionString') ?? textIn(fields, 'accountKey') ?? textIn(fields, 'sasToken');
  if (secret !== undefined) return fromSecret(secret, SUPPLIED, options);
  const token = textIn(fields, 'accessToken');
  if (token === undefined) {
    throw new UserError(`For Azure, ${SUPPLIED} needs connectionString, accountKey, sasToken or accessToken`);
  }
  const credential = { getToken: () => Promise.resolve({ token, expiresOnTimestamp: expiryOf(fields) }) };
  return withToken(endpointFor(options), credential, SUPPLIED);
}

function withToken(endpoint: string, credential: TokenCredential, origin: string): Access {
  if (!endpoint.startsWith('https:')) throw new UserError('an Entra ID token is sent only to an https:// endpoint');
  return { endpoint, sas: '', credential, origin };
}

function fromKeyFile(path: string, options: StoreOptions): Access {
  const read = () => {
    try {
      return readFileSync(path, 'utf8').trim();
    } catch (error) {
      throw new UserError(`Azure Blob Storage: cannot read --key-file ${path} (${(error as Error).message})`);
    }
  };
  const secret = read();
  const renewed = () => {
    try {
      return read() === secret ? undefined : fromKeyFile(path, options);
    } catch {
      return undefined; // It may be half written. The next refusal reads it again.
    }
  };
  return { ...fromSecret(secret, `--key-file ${path}`, options), renewed };
}

/** The secret's format tells whether it is a connection string, an account key or a SAS token. */
function fromSecret(secret: string, origin: string, options: StoreOptions): Access {
  if (/(^|;)(AccountKey|SharedAccessSignature|UseDevelopmentStorage)=/.test(secret)) {
    return fromConnectionString(secret, origin, options);
  }
  if (/^(?!https?:)(.*[?&])?sig=/.test(secret)) {
    const sas = secret.replace(/^\??/, '?');
    return { endpoint: endpointFor(options), sas, credential: new AnonymousCredential(), origin };
  }
  if (/^[A-Za-z0-9+/]+={0,2}$/.test(secret)) {
    const credential = new StorageSharedKeyCredential(accountFor(options), secret);
    return { endpoint: endpointFor(options), sas: '', credential, origin };
  }
  throw new UserError(`Azure Blob Storage: ${origin} holds no connection string, account key or SAS token`);
}

function fromConnectionString(secret: string, origin: string, options: StoreOptions): Access {
  let service: BlobServiceClient;
  try {
    service = BlobServiceClient.fromConnectionString(secret);
  } catch {
    throw new UserError(
      `Azure Blob Storage: the connection string in ${origin} is incomplete. It needs DefaultEndpointsProtocol, ` +
        'AccountName, AccountKey and EndpointSuffix or BlobEndpoint; or BlobEndpoint and SharedAccessSignature.',
    );
  }
  if (options.account !== undefined && service.accountName && options.account !== service.accountName) {
    throw new UserError(`--account is ${options.account}, but ${origin} is for the account ${service.accountName}`);
  }
  const url = new URL(service.url);
  const endpoint = endpointFor({ endpoint: options.endpoint ?? url.origin + url.pathname });
  return { endpoint, sas: url.search, credential: service.credential, origin };
}

async function fromEntra(endpoint: string, options: StoreOptions): Promise<Access> {
  const credential = await entraCredential(endpoint, options, PLACES);
  await credential.getToken(TOKEN_SCOPE).catch((error: unknown) => {
    throw new UserError(`${(error as Error).message} For a public container, give --anonymous.`);
  });
  return withToken(endpoint, credential, ENTRA);
}

function accountFor({ account = process.env.AZURE_STORAGE_ACCOUNT }: StoreOptions): string {
  if (!account) {
    throw new UserError(
      'Azure Blob Storage: no account is named. Give --account, or set AZURE_STORAGE_ACCOUNT or ' +
        `AZURE_STORAGE_CONNECTION_STRING. Credentials are taken from ${PLACES}.`,
    );
  }
  if (/^[a-z0-9]{3,24}$/.test(account)) return account;
  throw new UserError('an Azure storage account is named by 3 to 24 lower-case letters and digits');
}

function endpointFor(options: StoreOptions): string {
  const { endpoint = `https://${accountFor(options)}.blob.core.windows.net` } = options;
  return parseEndpoint(endpoint);
}
