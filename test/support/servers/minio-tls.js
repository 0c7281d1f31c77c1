// MinIO over TLS, with a certificate that signs itself. Only here does it take keys from the client (SSE-C).
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { start as startMinio } from './minio.js';

export { createBucket, install, isInstalled } from './minio.js';

const REQUEST = 'req -x509 -nodes -days 365 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=localhost';

export async function start({ dir, launch }) {
  const caBundle = join(dir, 'public.crt');
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'];
  const files = ['-keyout', join(dir, 'private.key'), '-out', caBundle];
  await promisify(execFile)('openssl', [...REQUEST.split(' '), ...names, ...files]);
  return startMinio({ dir, launch }, { caBundle });
}
