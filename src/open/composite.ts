// Opens a tiered store, a mirror or a pool: first its members, then the composite over them.
import { join } from 'node:path';
import type { CompositeSettings, NamedDriver } from '../composite/index.js';
import { digestOf, rootDirectories } from '../config/directories.js';
import { membersOf, type MirrorSpec, type PoolSpec, type StoreSpec, type TieredSpec } from '../config/store-spec.js';
import type { Driver } from '../store/driver.js';
import { guardOfMembers } from '../store/guard.js';
import type { Meter } from '../store/wrappers/metrics.js';
import { allFinished } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import { cannotBecome, unlessDown } from './plain.js';
import type { Backend, Store, StoreContext } from './store.js';

type CompositeSpec = TieredSpec | MirrorSpec | PoolSpec;
type OpenMember = (spec: StoreSpec) => Promise<Store>;

/** Milliseconds without progress before a composite fails over to another member, per level of nesting. */
const MEMBER_TIMEOUT = 3000;

/** The parts that differ between tiers, mirror and pool. `openComposite` adds what they share. */
interface Composite extends Pick<Backend, 'identity' | 'sweeper' | 'mirror'> {
  driver: Driver;
  isDown?: (member: Store) => boolean;
  attach?: () => void;
  update?: (spec: CompositeSpec, members: Store[]) => void;
  close: () => Promise<void> | void;
}

function heightOf(spec: StoreSpec): number {
  return spec.type === 'plain' ? 0 : 1 + Math.max(...membersOf(spec).map(heightOf));
}

const named = ({ name, driver }: Store): NamedDriver => ({ name, driver });

/** Overlapping members would mistake each other's objects for redundant copies, and delete them. */
function refuseOverlap(name: string, members: Store[]): void {
  const overlap = (a: Store, b: Store) => a.roots.some((root) => b.roots.some((other) => root.startsWith(other)));
  for (const [index, a] of members.entries()) {
    const b = members.slice(index + 1).find((other) => overlap(a, other) || overlap(other, a));
    if (!b) continue;
    throw new UserError(
      `The store ${name} overlaps itself: ${a.name} and ${b.name} hold the same objects. Give each a bucket or a prefix of its own`,
    );
  }
}

function requireWritable(name: string, role: string, member: Store): void {
  if (member.driver.capabilities.writable) return;
  throw new UserError(`The store ${name} cannot have ${member.name} as its ${role}, since that is read-only`);
}

async function createComposite(spec: CompositeSpec, members: Store[], context: StoreContext): Promise<Composite> {
  const { name } = spec;
  const { log, timeout } = context;
  const height = heightOf(spec);
  const settings: CompositeSettings = {
    name,
    log,
    height,
    timeout,
    memberTimeout: Math.min(MEMBER_TIMEOUT * height, timeout / 2),
  };
  const [first, second = first] = members;
  if (!first || !second) throw new UserError(`The store ${name} has no members`);

  if (spec.type === 'tiered') {
    const { createTiers } = await import('../composite/tiers/index.js');
    const { driver, sweeper } = createTiers({ hot: named(first), cold: named(second) }, { ...spec, ...settings });
    return {
      driver,
      sweeper,
      identity: `tiered(${first.identity},${second.identity})/`,
      attach: () => sweeper.schedule(),
      update: (next) => next.type === 'tiered' && sweeper.update(next),
      close: () => sweeper.close(),
    };
  }

  if (spec.type === 'mirror') {
    requireWritable(name, 'backup', second);
    const { createMirror } = await import('../composite/mirror/index.js');
    const identity = `mirror(${first.identity},${second.identity})/`;
    const directory = join(context.stateDir ?? rootDirectories(undefined).state, `mirror-${digestOf(identity)}`);
    const mirror = createMirror({ primary: named(first), backup: named(second) }, { ...settings, directory });
    return {
      driver: mirror.driver,
      mirror,
      identity,
      isDown: (member) => member === first && mirror.isPrimaryDown(),
      attach: () => mirror.resume(),
      close: () => mirror.close(),
    };
  }

  const { createPool } = await import('../composite/pool/index.js');
  const idOf = ({ identity }: Store) => digestOf(identity).slice(0, 8);
  const entriesOf = ({ weights }: PoolSpec, stores: Store[]) =>
    stores.map((store, index) => ({
      ...named(store),
      id: idOf(store),
      weight: weights?.[index] ?? 1,
      errors: () => store.members().reduce((sum, { errors }) => sum + errors, 0),
    }));
  const pool = createPool(entriesOf(spec, members), { ...settings, strategy: spec.strategy });
  return {
    driver: pool.driver,
    // This names the mount's journal, so it must not change when members are added.
    identity: `pool(${first.identity},${name})/`,
    isDown: (member) => pool.isDown(idOf(member)),
    update: (next, stores) => next.type === 'pool' && pool.update(entriesOf(next, stores), next.strategy),
    close: () => pool.close(),
  };
}

function fanOutTo(meters: readonly Meter[]): Meter {
  return {
    began: (...args) => meters.forEach((meter) => meter.began(...args)),
    moved: (...args) => meters.forEach((meter) => meter.moved(...args)),
    ended: (...args) => meters.forEach((meter) => meter.ended(...args)),
  };
}

/** Opens the stores and gives them to `use`. If anything fails, none of them is left open. */
async function withOpened<T>(specs: StoreSpec[], open: OpenMember, use: (stores: Store[]) => Promise<T>): Promise<T> {
  const opening = specs.map(open);
  try {
    return await use(await allFinished(opening));
  } catch (error) {
    await Promise.allSettled(opening.map(async (store) => (await store).close()));
    throw error;
  }
}

/** A mirror needs only one reachable member. The other composites need all of theirs. */
async function check(spec: CompositeSpec, members: Store[], { log }: StoreContext): Promise<void> {
  const results = await Promise.allSettled(members.map((member) => member.check()));
  const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as Error] : []));
  for (const failure of failures) {
    if (spec.type !== 'mirror' || failures.length === members.length) throw failure;
    unlessDown(failure);
    log.warn(`${spec.name} starts with one member down. ${failure.message}`);
  }
}

export function openComposite(spec: CompositeSpec, context: StoreContext, open: OpenMember): Promise<Backend> {
  return withOpened(membersOf(spec), open, async (members) => {
    refuseOverlap(spec.name, members);
    const composite = await createComposite(spec, members, context);
    const meters: Meter[] = [];
    for (const member of members) member.meters.push(fanOutTo(meters));
    let isAttached = false;

    async function prepare(next: StoreSpec): Promise<() => void> {
      const specs = membersOf(next);
      if (next.type === 'plain' || next.type !== spec.type) throw cannotBecome(spec.name);
      if (specs.length < members.length) throw new UserError(`A reload cannot take a member out of ${spec.name}`);
      const commits = await allFinished(members.map((member, index) => member.prepare(specs[index] ?? next)));
      const added = await withOpened(specs.slice(members.length), open, async (stores) => {
        refuseOverlap(spec.name, [...members, ...stores]);
        await allFinished(stores.map((store) => store.check()));
        return stores;
      });
      return () => {
        for (const commit of commits) commit();
        for (const member of added) {
          member.meters.push(fanOutTo(meters));
          if (isAttached) member.attach();
        }
        members.push(...added);
        composite.update?.(next, members);
      };
    }

    return {
      driver: { ...composite.driver, guard: guardOfMembers(() => members.map(({ driver }) => driver)) },
      label: spec.name,
      identity: composite.identity,
      get roots() {
        return members.flatMap(({ roots }) => roots);
      },
      meters,
      sweeper: composite.sweeper,
      mirror: composite.mirror,
      check: () => check(spec, members, context).then(() => []),
      members: () =>
        members.flatMap((member) =>
          member
            .members()
            .map((status) => (composite.isDown?.(member) ? { ...status, health: 'down' as const } : status)),
        ),
      prepare,

      attach() {
        isAttached = true;
        for (const member of members) member.attach();
        composite.attach?.();
      },
      backlog() {
        const backlogs = [composite.mirror, ...members].flatMap((part) => part?.backlog() ?? []);
        const changes = backlogs.reduce((sum, backlog) => sum + backlog.changes, 0);
        return { changes, unsent: backlogs.flatMap(({ unsent }) => unsent) };
      },
      // This mirror first: replicating to its backup can add to the backlog of a mirror nested in it.
      async settle(signal) {
        await composite.mirror?.settle(signal);
        await allFinished(members.map((member) => member.settle(signal)));
      },
      async close() {
        await composite.close();
        await allFinished(members.map((member) => member.close()));
      },
    };
  });
}
