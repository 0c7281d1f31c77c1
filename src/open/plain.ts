// Opens a store that is a single bucket, from its URL.
import type { PlainSpec } from '../config/store-spec.js';
import { loadProvider } from '../drivers/index.js';
import { isStoreError, type StoreError } from '../store/errors.js';
import { labelOf, parseSource } from '../store/source.js';
import { withWrappers } from '../store/wrappers/index.js';
import type { Meter } from '../store/wrappers/metrics.js';
import { switchable } from '../store/wrappers/switchable.js';
import { Tally } from '../store/wrappers/tally.js';
import { UserError } from '../support/user-error.js';
import { listOnce } from './first-listing.js';
import type { Backend, StoreContext } from './store.js';

function remedyFor(error: StoreError, credentialsHelp = 'Check the credentials'): string {
  if (isStoreError(error.cause, 'throttled')) return 'The store is throttling requests: try again later';
  switch (error.kind) {
    case 'no-bucket':
    case 'not-found':
      return 'Check the name, or create it first';
    case 'unauthenticated':
      return credentialsHelp;
    case 'denied':
      return `Listing it must be allowed; if only one prefix is, name that prefix in the source. ${credentialsHelp}`;
    case 'timeout':
    case 'unavailable':
      return 'Check the address (--endpoint, --region), the network and the proxy variables';
    default:
      return 'Check the source and its options';
  }
}

async function connectTo({ url, options }: PlainSpec, context: StoreContext, meters: Meter[]) {
  const source = parseSource(url, options);
  const connect = await loadProvider(source.scheme);
  const { driver, prefix, identity, credentialsHelp } = await connect(source, context);
  const label = labelOf(source);

  async function check(): Promise<string[]> {
    try {
      return await listOnce(driver, { prefix, log: context.log, timeout: context.timeout });
    } catch (error) {
      if (!isStoreError(error)) throw error;
      const reason = error.message.replace(/\.$/, '');
      throw new UserError(`Cannot open ${label}: ${reason}. ${remedyFor(error, credentialsHelp)}`, { cause: error });
    }
  }

  return {
    driver: withWrappers(driver, { prefix, log: context.log, timeout: context.timeout, meters }),
    capabilities: driver.capabilities,
    label,
    identity: `${identity}/${prefix}`,
    check,
  };
}

/** Rethrows an error from `check`, unless it only means that the store is unreachable or throttling. */
export function unlessDown(error: unknown): void {
  if (!(error instanceof UserError && isStoreError(error.cause, 'timeout', 'unavailable', 'throttled'))) throw error;
}

export function cannotBecome(label: string): UserError {
  return new UserError(`A reload cannot turn ${label} into another store. Close or unmount it, and open it again`);
}

export async function openPlain(spec: PlainSpec, context: StoreContext): Promise<Backend> {
  const tally = new Tally();
  const meters: Meter[] = [tally];
  let current = await connectTo(spec, context, meters);
  const { label, identity } = current;
  // Calls in flight during a reload still use the old driver, so every driver stays open until `close`.
  const drivers = [current.driver];

  return {
    driver: switchable(() => current.driver),
    label,
    identity,
    roots: [identity],
    meters,
    check: () => current.check(),
    members: () => [
      {
        name: spec.name ?? label,
        label,
        ...tally.read(),
        meters,
        capabilities: current.capabilities,
        check: current.check,
      },
    ],
    attach: () => undefined,
    backlog: () => ({ changes: 0, unsent: [] }),
    settle: () => Promise.resolve(),

    async prepare(next) {
      if (next.type !== 'plain') throw cannotBecome(label);
      // Reconnecting to mem:// would create a new, empty store.
      if (identity.startsWith('mem://') && next.url === spec.url) return () => undefined;
      const fresh = await connectTo(next, context, meters);
      drivers.push(fresh.driver);
      if (fresh.identity !== identity) throw cannotBecome(label);
      // An outage must not block a reload, which may only be changing limits or another member.
      await fresh.check().catch(unlessDown);
      return () => void (current = fresh);
    },

    close() {
      for (const driver of drivers) driver.close();
      return Promise.resolve();
    },
  };
}
