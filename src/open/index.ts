// open/ turns a source URL or a configured store into a `Store`: a driver or a composite, then the policy and prefix
// wrappers. It is the only folder that assembles that stack. It may import composite/, policy/, drivers/, store/,
// config/ and support/.
import type { StoreSpec } from '../config/store-spec.js';
import { trashBelow, withPolicy } from '../policy/index.js';
import type { Driver } from '../store/driver.js';
import { encodeKey } from '../store/links.js';
import type { StoreOptions } from '../store/provider.js';
import { forwardTo } from '../store/wrappers/forward.js';
import { withPrefix } from '../store/wrappers/prefix.js';
import { cannotBecome, openPlain } from './plain.js';
import type { Backend, Store, StoreContext } from './store.js';

export type { StoreBacklog } from '../composite/mirror/replicator.js';
export type { MemberStatus, Store, StoreContext } from './store.js';

async function openBackend(spec: StoreSpec, context: StoreContext): Promise<Backend> {
  if (spec.type === 'plain') return openPlain(spec, context);
  const { openComposite } = await import('./composite.js');
  return openComposite(spec, context, (member) => open(member, { ...context, authorize: undefined }, true));
}

function withPublicUrl(driver: Driver, base: string | undefined): Driver {
  if (base === undefined) return driver;
  return { ...forwardTo(driver), publicUrl: (key) => `${base.replace(/\/$/, '')}/${encodeKey(key)}` };
}

function prefixOf({ path = '' }: StoreSpec): string {
  return path === '' || path.endsWith('/') ? path : `${path}/`;
}

async function open(spec: StoreSpec, context: StoreContext, member: boolean): Promise<Store> {
  const backend = await openBackend(spec, context);
  const { log, authorize } = context;
  const { driver, handle: policy } = withPolicy(withPublicUrl(backend.driver, spec.publicUrl), spec.policy, {
    log,
    authorize,
    member,
  });
  const prefix = prefixOf(spec);
  const label = prefix === '' ? backend.label : `${spec.name ?? backend.label}:${spec.path ?? ''}`;
  let inForce = spec;

  async function prepare(next: StoreSpec): Promise<() => void> {
    if (prefixOf(next) !== prefix) throw cannotBecome(label);
    const commit = await backend.prepare(next);
    return () => {
      commit();
      policy.update(next.policy);
      inForce = { ...next, publicUrl: spec.publicUrl };
    };
  }

  return {
    ...backend,
    driver: withPrefix(driver, prefix),
    policy: { ...policy, trash: trashBelow(policy.trash, prefix) },
    prefix,
    label,
    name: prefix === '' ? (spec.name ?? label) : label,
    identity: backend.identity + prefix,
    get roots() {
      return backend.roots.map((root) => root + prefix);
    },
    check: () => backend.check().then((directories) => (prefix === '' ? directories : [])),
    spec: () => inForce,
    prepare,
    reload: async (next) => (await prepare(next))(),
    attach() {
      backend.attach();
      policy.attach();
    },
    async close() {
      await policy.close();
      await backend.close();
    },
  };
}

export function openSpec(spec: StoreSpec, context: StoreContext): Promise<Store> {
  return open(spec, context, false);
}

export function openStore(url: string, options: StoreOptions, context: StoreContext): Promise<Store> {
  return openSpec({ type: 'plain', url, options, policy: {} }, context);
}
