// New, empty buckets on the test servers.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { available as serverAvailable, runDirectory, server, serverModule } from './servers/index.js';

/** For `describe.skipIf(!(await available(name)))`. */
export const available = async (name) => name === 'local' || serverAvailable(name);

function orMissing(error) {
  if (!['ENOENT', 'ENOTDIR', 'EISDIR'].includes(error.code)) throw error;
}

/** Its client is any other program that uses the directory: it sees files and their bytes, and no details. */
async function createLocalBucket(name) {
  const root = join(runDirectory(), 'local', name);
  await fs.mkdir(root, { recursive: true });
  const client = {
    async put(key, bytes) {
      const path = join(root, key);
      await fs.mkdir(key.endsWith('/') ? path : dirname(path), { recursive: true });
      if (!key.endsWith('/')) await fs.writeFile(path, bytes);
    },
    get: (key) => fs.readFile(join(root, key)).catch(orMissing),
    head: (key) => fs.stat(join(root, key)).then(({ size }) => ({ size, metadata: {} }), orMissing),
    async keys(prefix = '') {
      const entries = await fs.readdir(root, { recursive: true, withFileTypes: true });
      return entries
        .map((entry) => relative(root, join(entry.parentPath, entry.name)) + (entry.isDirectory() ? '/' : ''))
        .filter((key) => key.startsWith(prefix) && !key.startsWith('.bucketmount/'))
        .sort();
    },
    delete: (key) => (key.endsWith('/') ? fs.rmdir : fs.unlink)(join(root, key)).catch(orMissing),
  };
  return { url: `local://${root}`, args: [], env: {}, options: {}, client, root };
}

/**
 * Gives `{ name, url, args, env, options, client, empty }`: the source, then what the command line, the environment and
 * `openStore` need to reach it, and a client that is independent of the product:
 *
 *   put(key, bytes, { metadata, contentType, contentEncoding, ... })
 *   get(key)       a Buffer, or undefined
 *   head(key)      { size, metadata, contentType, ... }, or undefined
 *   keys(prefix)   every key below it, in order
 *   delete(key)
 *
 * On an S3 server `{ versioned: true }` turns versioning on. Most servers keep objects in memory, so a test that
 * stores large ones calls `empty()` when it is done.
 */
export async function createBucket(serverName, settings = {}) {
  const name = `test-${randomBytes(6).toString('hex')}`;
  const bucket =
    serverName === 'local'
      ? await createLocalBucket(name)
      : await (await serverModule(serverName)).createBucket(await server(serverName), name, settings);

  async function empty() {
    for (const key of (await bucket.client.keys()).reverse()) await bucket.client.delete(key);
  }
  return { name, empty, ...bucket };
}
