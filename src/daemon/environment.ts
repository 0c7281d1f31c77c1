// What a daemon takes from the process that starts it.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** This installation's daemon. */
export const THIS_PROGRAM = {
  node: process.execPath,
  script: fileURLToPath(new URL('../../bin/daemon.js', import.meta.url)),
};

/** The SDKs read these files again when credentials expire, long after we have left the working directory. */
const FILE_VARIABLES = [
  'AWS_CONFIG_FILE',
  'AWS_SHARED_CREDENTIALS_FILE',
  'AWS_WEB_IDENTITY_TOKEN_FILE',
  'AZURE_CLIENT_CERTIFICATE_PATH',
  'AZURE_FEDERATED_TOKEN_FILE',
  'GOOGLE_APPLICATION_CREDENTIALS',
];

export function pinFileVariables(): void {
  for (const name of FILE_VARIABLES) {
    const path = process.env[name];
    if (path && !path.startsWith('~')) process.env[name] = resolve(path);
  }
}
