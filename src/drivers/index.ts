// drivers/ holds one `Driver` per provider, and the HTTP client that they share. It imports only store/, config/ and
// support/; retries, prefixes and policies are wrappers added above it. This file maps URL schemes to drivers. Each is
// imported on first use, so a mount loads only the SDKs that it needs.
import { UserError } from '../support/user-error.js';
import type { Provider } from '../store/provider.js';

const DRIVERS: [schemes: string[], load: () => Promise<{ connect: Provider }>][] = [
  [['s3', 'r2', 'b2', 'minio'], () => import('./s3/index.js')],
  [['gs', 'gcs'], () => import('./gcs/index.js')],
  [['az', 'azure'], () => import('./azure/index.js')],
  [['https', 'http'], () => import('./http/index.js')],
  [['local', 'file'], () => import('./local/index.js')],
  [['mem'], () => import('./memory.js')],
];

export const SCHEMES: readonly string[] = DRIVERS.flatMap(([schemes]) => schemes);

/** A plugin may import another copy of this package than the one that loads it, so all copies share one table. */
const ADDED = Symbol.for('bucketmount.providers');
const added = () => ((globalThis as { [ADDED]?: Map<string, Provider> })[ADDED] ??= new Map<string, Provider>());

export const isAdded = (scheme: string) => added().has(scheme);

export function addProvider(scheme: string, provider: Provider): void {
  if (!/^[a-z][a-z\d+.-]*$/.test(scheme))
    throw new UserError(`"${scheme}" cannot be a scheme. Use a word in lower case`);
  if (SCHEMES.includes(scheme) || isAdded(scheme)) throw new UserError(`${scheme}:// has a driver already`);
  added().set(scheme, provider);
}

export async function loadProvider(scheme: string): Promise<Provider> {
  const [, load] = DRIVERS.find(([schemes]) => schemes.includes(scheme)) ?? [];
  const provider = load ? (await load()).connect : added().get(scheme);
  if (provider) return provider;
  const known = [...SCHEMES, ...added().keys()].map((name) => `${name}://`);
  throw new UserError(`Unknown scheme ${scheme}://. Use one of: ${known.join(' ')}`);
}
