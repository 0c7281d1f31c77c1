// A pool spreads new files over several stores. Files never move. Where members hold the same key, the newest copy
// wins.
import type { PoolStrategy } from '../../config/store-spec.js';
import type { Driver } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import type { CompositeSettings } from '../index.js';
import { commonCapabilities } from '../members/capabilities.js';
import { Distinctness } from '../members/distinctness.js';
import { isOutageError } from '../members/health.js';
import type { Layout } from '../members/layout.js';
import type { Member } from '../members/member.js';
import { withNewNamesChecked } from '../members/name-check.js';
import { Provenance } from '../members/provenance.js';
import { createUnion } from '../members/union.js';
import { PoolMember, type PoolEntry } from './member.js';
import { Placement } from './placement.js';

export interface Pool {
  driver: Driver;
  isDown(id: string): boolean;
  /** The entries must include all that the pool has. */
  update(entries: PoolEntry[], strategy: PoolStrategy): void;
  close(): void;
}

/** Whether another member might take what this one did not. */
function isMemberFailure(error: unknown): error is Error {
  return isOutageError(error) || isStoreError(error, 'denied', 'read-only', 'no-space', 'throttled');
}

export function createPool(
  entries: PoolEntry[],
  settings: CompositeSettings & { strategy: PoolStrategy; random?: () => number },
): Pool {
  const { log } = settings;
  const members = entries.map((entry) => new PoolMember(entry, settings));
  const placement = new Placement(settings.strategy, settings.memberTimeout, settings.random ?? Math.random);
  const writers = () => members.filter(({ driver }) => driver.capabilities.writable);
  const withId = (id: string) => members.find(({ entry }) => entry.id === id);

  function named(name: string): PoolMember {
    const member = writers().find((one) => one.name === name);
    if (member) return member;
    const names = writers().map((one) => one.name);
    throw new StoreError('invalid', `${settings.name} has no writable member "${name}": it has ${names.join(', ')}`);
  }

  async function offer<T>(
    key: string,
    candidates: PoolMember[],
    write: (member: Member, driver: Driver) => Promise<T>,
  ): Promise<T> {
    const [member = members[0], ...rest] = candidates;
    if (!member) throw new Error('a pool has no members');
    try {
      return await write(member, rest.length > 0 ? member.failFast : member.driver);
    } catch (error) {
      if (!isMemberFailure(error) || rest.length === 0) throw error;
      if (!placement.isFailing(member)) log.warn(`${member.name} is passed over for new files: ${error.message}`);
      placement.failed(member);
      const result = await offer(key, rest, write);
      // A listing now shows the key wherever it landed first, and it cannot change until every member answers.
      member.dropDoubt(key);
      return result;
    }
  }

  const layout: Layout = {
    members,
    capabilities: commonCapabilities(
      () => members,
      () => (writers().length > 0 ? writers() : members),
    ),
    log,
    provenance: new Provenance(settings.height),
    distinctness: new Distinctness(settings.name),
    memberTimeout: settings.memberTimeout,
    winner: 'newest',
    overlap: Infinity,
    validate(key, details) {
      for (const { driver } of writers()) driver.validate(key, details);
    },
    async place({ key, choices, holder, source }, write) {
      // The first member's marker is the one that counts, so a new one must lie no further back than the old.
      if (isDirectoryKey(key)) {
        const last = members.findIndex((member) => member === holder);
        const eligible = writers().filter((member) => last < 0 || members.indexOf(member) <= last);
        return offer(key, placement.workingFirst(eligible), write);
      }
      const chosen = choices?.member === undefined ? undefined : named(choices.member);
      const home = holder ?? chosen ?? (source?.driver.capabilities.writable ? source : undefined);
      return home ? write(home, home.driver) : offer(key, await placement.order(writers()), write);
    },
  };

  return {
    driver: withNewNamesChecked(createUnion(layout)),
    isDown: (id) => members.some((member) => member.entry.id === id && placement.isFailing(member)),

    update(next, strategy) {
      const updated = next.map((entry) =>
        Object.assign(withId(entry.id) ?? new PoolMember(entry, settings), { entry }),
      );
      members.splice(0, members.length, ...updated);
      placement.strategy = strategy;
    },

    close() {
      for (const { usage } of members) usage.close();
    },
  };
}
