// The forms that credentials take in code. Each driver checks the fields of its own.
import { isTable } from '../config/section.js';
import type { CredentialsFunction } from '../config/store-spec.js';
import { TOKEN_SCOPE } from '../drivers/azure/scope.js';
import { UserError } from '../support/user-error.js';

export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** The contents of a key file, or an OAuth 2 token. */
export type GcsCredentials =
  | { client_email: string; private_key: string; project_id?: string }
  | { type: string; [field: string]: unknown }
  | { accessToken: string };

export type AzureCredentials = { accountName?: string } & (
  { connectionString: string } | { accountKey: string } | { sasToken: string } | { accessToken: string }
);

export type Credentials = (S3Credentials | GcsCredentials | AzureCredentials) & { expiration?: Date };

/** A credential of `@azure/identity`. */
export interface AzureTokenCredential {
  getToken(scope: string): Promise<{ token: string; expiresOnTimestamp: number } | null>;
}

export type CredentialsOption = Credentials | (() => Credentials | Promise<Credentials>) | AzureTokenCredential;

/** Always a closure of our own, which `inspect` and JSON cannot see into. */
export function credentialsFunctionOf(given: unknown): CredentialsFunction {
  if (typeof given === 'function') return () => (given as CredentialsFunction)();
  if (!isTable(given)) throw new UserError('credentials must be an object, or a function that gives one');
  if (typeof given.getToken !== 'function') return () => given;
  return async () => {
    const granted = await (given as object as AzureTokenCredential).getToken(TOKEN_SCOPE);
    return { accessToken: granted?.token, expiration: granted?.expiresOnTimestamp };
  };
}
