// drivers/ holds one `Driver` per provider, and the HTTP client that they share. It imports only store/, config/ and
// support/; retries, prefixes and policies are wrappers added above it. This file maps URL schemes to drivers. Each is
// imported on first use, so a mount loads only the SDKs that it needs.
import { UserError } from '../support/user-error.js';
import type { Provider } from '../store/provider.js';

export type BuiltInProvider = 's3' | 'gcs' | 'azure' | 'http' | 'local' | 'memory';

const DRIVERS: [schemes: string[], name: BuiltInProvider, load: () => Promise<{ connect: Provider }>][] = [
  [['s3', 'r2', 'b2', 'minio'], 's3', () => import('./s3/index.js')],
  [['gs', 'gcs'], 'gcs', () => import('./gcs/index.js')],
  [['az', 'azure'], 'azure', () => import('./azure/index.js')],
  [['https', 'http'], 'http', () => import('./http/index.js')],
  [['local', 'file'], 'local', () => import('./local/index.js')],
  [['mem'], 'memory', () => import('./memory.js')],
];

export const SCHEMES: readonly string[] = DRIVERS.flatMap(([schemes]) => schemes);

/** A plugin may import another copy of this package than the one that loads it, so all copies share one table. */
const ADDED = Symbol.for('bucketmount.providers');
const added = () => ((globalThis as { [ADDED]?: Map<string, Provider> })[ADDED] ??= new Map<string, Provider>());

export const isAdded = (scheme: string) => added().has(scheme);

export const hasProvider = (scheme: string) => SCHEMES.includes(scheme) || isAdded(scheme);

const builtInFor = (scheme: string) => (isAdded(scheme) ? undefined : DRIVERS.find(([all]) => all.includes(scheme)));

/** An added driver is known by its scheme. */
export const providerFor = (scheme: string): string => builtInFor(scheme)?.[1] ?? scheme;

export function addProvider(scheme: string, provider: Provider, replace = false): void {
  if (!/^[a-z][a-z\d+.-]*$/.test(scheme))
    throw new UserError(`"${scheme}" cannot be a scheme. Use a word in lower case`);
  if (hasProvider(scheme) && !replace) {
    throw new UserError(`${scheme}:// has a driver already. To replace it, give { replace: true }`);
  }
  added().set(scheme, provider);
}

export async function loadProvider(scheme: string): Promise<Provider> {
  const provider = (await builtInFor(scheme)?.[2]())?.connect ?? added().get(scheme);
  if (provider) return provider;
  const known = [...new Set([...SCHEMES, ...added().keys()])].map((name) => `${name}://`);
  throw new UserError(`Unknown scheme ${scheme}://. Use one of: ${known.join(' ')}`);
}
