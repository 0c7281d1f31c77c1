// MinIO of February 2024, which accepts `If-None-Match: *` on a write and ignores it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { start as startMinio } from './minio.js';
import { condaInstall, linkCondaProgram, TOOLS } from './tools.js';

export { createBucket } from './minio.js';

const program = join(TOOLS, 'bin/minio-2024');

export const isInstalled = () => existsSync(program);

export function install() {
  condaInstall('minio-2024', 'minio-server=2024.02.06.21.36.22');
  linkCondaProgram('minio-2024', 'minio', 'minio-2024');
}

export const start = (context) => startMinio(context, { program });
