// Tiers, mirrors and pools over drivers that a test can look into and break.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { unlessAborted } from '../../src/store/errors.js';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { PRICE_CLASSES } from '../../src/store/wrappers/metrics.js';
import { createMirror } from '../../src/composite/mirror/index.js';
import { createPool } from '../../src/composite/pool/index.js';
import { createTiers } from '../../src/composite/tiers/index.js';
import { listAll, recordingLog } from '../store/helpers.js';

const home = mkdtempSync(join(tmpdir(), 'bucketmount-layers-'));
const mirrors = [];
afterAll(async () => {
  for (const mirror of mirrors) await mirror.close();
  rmSync(home, { recursive: true, force: true });
});

export const newDirectory = () => mkdtempSync(join(home, 'state-'));

/**
 * A bucket in memory, of a shape that `createMemoryDriver` takes, or with `opaque` versions. `direct` is the way in for the test, and `calls` names what came the other way. While `down` it
 * fails every call, as a store does once its retries are spent, or with 'silent' answers none. `before(name, ...args)`
 * runs ahead of each call.
 */
export function bucket({ opaque = false, ...shape } = {}) {
  const direct = createMemoryDriver({ opaqueVersions: opaque, ...shape });
  const store = { ...forwardTo(direct), direct, calls: [], down: false, before: undefined };
  for (const name of Object.keys(PRICE_CLASSES)) {
    store[name] = async (...args) => {
      store.calls.push(name);
      await store.before?.(name, ...args);
      if (store.down === 'silent') await unlessAborted(() => new Promise(() => {}), args.at(-1)?.signal);
      if (store.down) throw new StoreError('timeout', 'the store did not answer');
      return direct[name](...args);
    };
  }
  store.keys = async () => (await listAll(direct, { prefix: '', recursive: true })).keys;
  store.files = async () => (await store.keys()).filter((key) => !key.endsWith('/'));
  return store;
}

/** Runs `action` once, just before the first call that fits. */
export function justBefore(store, fits, action) {
  store.before = async (...call) => {
    if (!fits(...call)) return;
    store.before = undefined;
    await action();
  };
}

/** Lets the next call of this name take effect, and then runs `action` in place of its reply. */
export function justAfter(store, name, action) {
  const usual = store[name];
  store[name] = async (...args) => {
    store[name] = usual;
    const result = await usual(...args);
    await action();
    return result;
  };
}

/** Throws what a call fails with when its reply is lost. */
export function loseReply() {
  throw new StoreError('timeout', 'the reply was lost');
}

const settings = (own) => ({
  name: 'media',
  log: recordingLog(),
  height: 1,
  timeout: 60_000,
  memberTimeout: 30_000,
  ...own,
});

export function tiersOf(hot, cold, own) {
  const members = { hot: { name: 'fast', driver: hot }, cold: { name: 'slow', driver: cold } };
  const { driver, sweeper } = createTiers(
    members,
    settings({ hotFor: 0, overlap: 60_000, wait: async () => {}, ...own }),
  );
  /** Gives each key's outcome. */
  async function outcomesOf(work) {
    const outcomes = {};
    await work(({ key, outcome, error }) => (outcomes[key] = error?.message ?? outcome));
    return outcomes;
  }
  const sweep = (path = '') => outcomesOf((report) => sweeper.sweep(path, report));
  const move = (path, to, keepUntil) => outcomesOf((report) => sweeper.move(path, { to, keepUntil }, report));
  return { driver, sweeper, hot, cold, sweep, move };
}

export function mirrorOf(primary, backup, { directory = newDirectory(), ...own } = {}) {
  const members = { primary: { name: 'main', driver: primary }, backup: { name: 'spare', driver: backup } };
  const mirror = createMirror(members, settings({ directory, ...own }));
  mirrors.push(mirror);
  return { ...mirror, primary, backup, directory };
}

export const entriesOf = (members, weights) =>
  members.map((driver, index) => ({
    name: `member-${index}`,
    id: `m${index}`,
    driver,
    weight: weights?.[index] ?? 1,
    errors: () => driver.errors ?? 0,
  }));

export function poolOf(members, { weights, ...own } = {}) {
  return { ...createPool(entriesOf(members, weights), settings({ strategy: 'round-robin', ...own })), members };
}
