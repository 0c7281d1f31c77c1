import { basename, join } from 'node:path';

export { canonicalPath } from '../support/canonical-path.js';

export function isWithin(path: string, directory: string): boolean {
  return join(path, '/').startsWith(join(directory, '/'));
}

/** The N of a mount point that is written `/dev/fd/N`. */
export function descriptorOf(directory: string): number | undefined {
  return /^\/dev\/fd\/\d+$/.test(directory) ? Number(basename(directory)) : undefined;
}
