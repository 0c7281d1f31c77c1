// MinIO over TLS, with a certificate that signs itself. Only here does it take keys from the client (SSE-C).
import { join } from 'node:path';
import { writeCertificate } from '../certificate.js';
import { start as startMinio } from './minio.js';

export { createBucket, install, isInstalled } from './minio.js';

export function start({ dir, launch }) {
  const caBundle = join(dir, 'public.crt');
  writeCertificate(join(dir, 'private.key'), caBundle);
  return startMinio({ dir, launch }, { caBundle });
}
