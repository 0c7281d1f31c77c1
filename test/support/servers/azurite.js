// Microsoft's emulator of Azure Blob Storage. It checks signatures and conditions, and has only flat accounts.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { freePort, waitForHttp } from './tools.js';

const PROGRAM = join(import.meta.dirname, '../../../node_modules/azurite/dist/src/blob/main.js');
export const ACCOUNT = 'testing';
export const ACCOUNT_KEY = Buffer.from('the key of the account for testing').toString('base64');

export const isInstalled = () => existsSync(PROGRAM);

/** It is a development dependency, which `npm ci` may be installing at this moment. */
export function install() {}

export async function start({ dir, launch }) {
  const port = await freePort();
  const flags = ['--inMemoryPersistence', '--disableTelemetry', '--skipApiVersionCheck', '--silent'];
  launch(process.execPath, [PROGRAM, '--blobHost', '127.0.0.1', '--blobPort', port, ...flags], {
    env: { AZURITE_ACCOUNTS: `${ACCOUNT}:${ACCOUNT_KEY}` },
  });
  const keyFile = join(dir, 'account-key');
  writeFileSync(keyFile, ACCOUNT_KEY);
  const endpoint = `http://127.0.0.1:${port}/${ACCOUNT}`;
  await waitForHttp(endpoint);
  return { endpoint, keyFile };
}

function orMissing(error) {
  if (error.statusCode !== 404) throw error;
}

/** Also gives `container`, the SDK's client, for what only Azure has. */
export async function createBucket({ endpoint, keyFile }, name) {
  const { ContainerClient, StorageSharedKeyCredential } = await import('@azure/storage-blob');
  const container = new ContainerClient(`${endpoint}/${name}`, new StorageSharedKeyCredential(ACCOUNT, ACCOUNT_KEY));
  const blob = (key) => container.getBlockBlobClient(key);

  const client = {
    async put(key, bytes, { metadata, ...headers } = {}) {
      const named = Object.entries(headers).map(([name, value]) => [`blobC${name.slice(1)}`, value]);
      const body = Buffer.from(bytes);
      await blob(key).upload(body, body.length, { metadata, blobHTTPHeaders: Object.fromEntries(named) });
    },
    get: (key) =>
      blob(key)
        .download()
        .then((reply) => buffer(reply.readableStreamBody), orMissing),
    head: (key) =>
      blob(key)
        .getProperties()
        .then((found) => ({ ...found, size: found.contentLength, metadata: found.metadata ?? {} }), orMissing),
    async keys(prefix = '') {
      const keys = [];
      for await (const { name } of container.listBlobsFlat({ prefix })) keys.push(name);
      return keys;
    },
    delete: (key) => blob(key).deleteIfExists(),
  };

  await container.create();
  const args = ['--endpoint', endpoint, '--account', ACCOUNT];
  const options = { endpoint, account: ACCOUNT, keyFile };
  return { url: `az://${name}`, args, env: { AZURE_STORAGE_KEY: ACCOUNT_KEY }, options, client, container };
}
