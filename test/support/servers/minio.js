// MinIO on one drive. It checks signatures and checksums, and has versions, tiers and every kind of encryption.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { S3_KEYS } from '../environment.js';
import { connect } from './s3-bucket.js';
import { condaInstall, freePort, linkCondaProgram, TOOLS, waitFor } from './tools.js';

export { createS3Bucket as createBucket } from './s3-bucket.js';

/** The name of the one key that its built-in KMS has. */
export const KMS_KEY = 'test-key';

// Not from the PATH: the tests expect what these releases do, and `mc` is often Midnight Commander.
const [SERVER, CLIENT] = ['minio', 'mc'].map((program) => join(TOOLS, 'bin', program));

export const isInstalled = () => [SERVER, CLIENT].every(existsSync);

export function install() {
  condaInstall('minio', 'minio-server=2025.01.20.14.49.07', 'minio-client=2025.08.13.08.35.41');
  for (const program of ['minio', 'mc']) linkCondaProgram('minio', program);
}

/** Runs MinIO's own client, which knows the server as `minio`, and gives what it printed. */
export async function mc({ endpoint, caBundle, dir }, ...args) {
  const host = endpoint.replace('//', `//${S3_KEYS.accessKeyId}:${S3_KEYS.secretAccessKey}@`);
  const env = { ...process.env, MC_HOST_minio: host, MC_UPDATE: 'off', ...(caBundle && { SSL_CERT_FILE: caBundle }) };
  return (await promisify(execFile)(CLIENT, ['--config-dir', join(dir, 'mc'), ...args], { env })).stdout;
}

/** With a `caBundle` it speaks TLS, and needs `public.crt` and `private.key` in `dir`. */
export async function start({ dir, launch }, { program = SERVER, caBundle } = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const env = {
    MINIO_ROOT_USER: S3_KEYS.accessKeyId,
    MINIO_ROOT_PASSWORD: S3_KEYS.secretAccessKey,
    MINIO_KMS_SECRET_KEY: `${KMS_KEY}:${Buffer.alloc(32).toString('base64')}`,
    MINIO_UPDATE: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
    MINIO_BROWSER: 'off',
    // Lets it use a directory of the root file system, and little memory.
    MINIO_CI_CD: 'on',
  };
  launch(program, ['server', '--address', address, '--certs-dir', dir, join(dir, 'data')], { env });

  const started = { endpoint: `${caBundle ? 'https' : 'http'}://${address}`, scheme: 'minio', caBundle, dir };
  const sdk = await connect(started);
  await waitFor(started.endpoint, () => sdk.listBuckets());
  return started;
}
