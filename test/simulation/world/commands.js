// Those who change the store with no mount: `cp`, `mv`, `tier move`, and a writer that looks at nothing.
import { Killed } from '../machine/host.js';
import { OUTLASTS } from './ledger.js';

/** Runs `work(store, process, log)` in a process of its own. True if it ended with no failure. */
async function command(world, host, name, work, address) {
  const process = host.spawn(name);
  try {
    await process.perform(async () => {
      const { store, log } = await world.openStore(process, address);
      try {
        await work(store, process, log);
      } finally {
        await store.settle().finally(() => store.close());
      }
    });
    return true;
  } catch (error) {
    if (!(error instanceof Killed) && !['StoreError', 'UserError'].includes(error.name)) throw error;
    world.trace?.(`${name} fails: ${error.message}`);
    return false;
  } finally {
    if (process.isAlive) process.exit();
  }
}

function finish(effect, succeeded) {
  Object.assign(effect, { isAcknowledged: succeeded, isOwed: succeeded, outlasts: OUTLASTS.powerCut });
}

/** With `underAlias`, the destination is the same store under another address. */
export async function copy(world, { from, to, move, underAlias }) {
  const { ledger } = world;
  const name = world.newActor(move ? 'mv' : 'cp');
  const effect = ledger.begin(name, from, to);
  // Which version is copied shows only when the bucket stores it.
  const onStored = (actor, key, bytes) => {
    if (actor !== name || key !== to || from === to) return;
    const sources = ledger.versionsAt(from).filter((version) => version.bytes.equals(bytes));
    if (sources.length === 0) return;
    const version = ledger.addVersion(ledger.newFile(to), bytes, effect);
    if (move) for (const source of sources) source.successors.push(version);
  };
  world.listeners.add(onStored);
  const succeeded = await command(world, world.hosts[0], name, async (store, process, log) => {
    const other = underAlias ? (await world.openStore(process, 'alias')).store : store;
    const at = (opened, key) => ({ store: opened, key, name: key.split('/').at(-1), show: String });
    const failures = [];
    const report = { expect() {}, advance() {}, done() {}, failed: (_, error) => failures.push(error) };
    const transfers = new (process.load('objects/transfers.ts').Transfers)(2 ** 26, log);
    const settings = { recursive: false, parallel: 4, move };
    try {
      await new (process.load('objects/copy/tree.ts').TreeCopy)(transfers, at(other, to), settings, report, {}).run([
        at(store, from),
      ]);
      await other.settle();
    } finally {
      if (underAlias) await other.close();
    }
    if (failures.length > 0) throw failures[0];
  });
  if (from !== to) ledger.noteBlindWrite(to);
  finish(effect, succeeded);
  await world.clock.sleep(succeeded ? 0 : 31_000);
  world.listeners.delete(onStored);
}

/** What a killed command left a backup lacking is sent by the next one that uses the same address on that host. */
export async function catchUpBackup(world) {
  await command(world, world.hosts[0], 'next', () => {}, 'alias');
  await command(world, world.hosts.at(-1), 'next', () => {});
}

/** To the ledger a move between tiers is nothing at all. */
export function moveTier(world, path, to) {
  return command(world, world.hosts[0], world.newActor('tier'), (store) => store.sweeper.move(path, { to }, () => {}));
}

/** Stores the bytes, or with none deletes the key. */
export async function writeOutside(world, path, bytes) {
  const { ledger } = world;
  const name = world.newActor('outsider');
  const effect = ledger.begin(name, path);
  if (bytes) ledger.addVersion(ledger.newFile(path), bytes, effect);
  const succeeded = await command(world, world.hosts.at(-1), name, async ({ driver }) => {
    if (bytes) await driver.put(path, [bytes], { details: { headers: {}, metadata: {} } });
    else for (const error of (await driver.delete([{ key: path }])).values()) throw error;
  });
  ledger.noteBlindWrite(path);
  finish(effect, succeeded);
}
