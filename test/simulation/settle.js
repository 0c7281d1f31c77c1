// Stops the faults, lets everything drain, and checks what must hold at the end.
import assert from 'node:assert';

import { catchUpBackup } from './world/commands.js';
import { Ledger } from './world/ledger.js';
import { LOG } from './world/logs.js';
import { Mount } from './world/mount.js';

/** Longer than any cache lasts, and than a late request or a pending copy takes. */
const QUIET_TIME = 35_000;
const MOST_SYNCS = 3;

async function drain(world) {
  for (const user of world.users) {
    if (!user.mount.isUp) await user.mount.start();
    for (const handle of [...user.handles]) await user.close(handle);
    await world.log.closeAll(user);
  }
  for (const user of world.users) {
    let unsent = await user.sync();
    // A call that was already waiting out a fault may still time out.
    for (let syncs = 1; unsent.length > 0 && syncs < MOST_SYNCS; syncs++) unsent = await user.sync();
    assert.deepEqual(unsent, [], `${user.name} cannot send all, though nothing fails any more`);
  }
  await world.clock.sleep(QUIET_TIME);
  for (const user of world.users) {
    assert.deepEqual(await user.sync(), []);
    await user.mount.store.settle();
  }
}

/** The store's files as a client with no mount lists and reads them. */
async function filesOf({ driver }) {
  const files = new Map();
  for (let page = {}; ;) {
    page = await driver.list({ prefix: '', recursive: true, cursor: page.cursor });
    for (const object of page.objects.filter(({ key }) => !key.endsWith('/'))) {
      const chunks = [];
      if (object.size > 0)
        await driver.read(object, { offset: 0, length: object.size }, (chunk) => chunks.push(Buffer.from(chunk)));
      files.set(object.key, Buffer.concat(chunks));
    }
    if (!page.cursor) return files;
  }
}

function checkTree(name, tree, files) {
  const shown = [...tree].filter(([, { bytes }]) => bytes);
  assert.deepEqual(shown.map(([path]) => path).sort(), [...files.keys()].sort(), `${name} lists the store's files`);
  for (const [path, { bytes }] of shown)
    assert(bytes.equals(files.get(path)), `${name} shows the stored bytes of ${path}`);
}

function checkAttributes(ledger, tree) {
  for (const { file } of ledger.versions.filter((version) => ledger.isExact(version))) {
    const [path] = file.places;
    for (const [name, value] of Object.entries(file.attributes)) {
      assert.equal(tree.get(path)[name], value, `the ${name} that was set on ${path} is lost`);
    }
  }
}

/** Only a mount's own uploads are in a journal. A copy that a command or a composite makes has none to outlast a kill. */
function checkUploads({ buckets, setup }) {
  for (const bucket of buckets) {
    for (const { key, id } of bucket.store.openUploads()) {
      const { process, knows, hasParts, triedAbort, hadNoJournal } = bucket.uploads.get(id);
      const isJournalled =
        !hadNoJournal &&
        process.name.startsWith('mount') &&
        setup.store === 'plain' &&
        !key.startsWith('.bucketmount.d/');
      const isUnknown = !hasParts && (!knows || !process.isAlive);
      assert(
        isUnknown || (!isJournalled && (!process.isAlive || triedAbort)),
        `${process.name} left an upload of ${key} open`,
      );
    }
  }
}

async function checkBackup({ buckets: [primary, backup] }, files) {
  const keys = [];
  for (let page = {}; page.cursor || !page.objects; keys.push(...page.objects.map(({ key }) => key))) {
    page = await backup.store.list({ prefix: '', recursive: true, cursor: page.cursor });
  }
  const copied = keys.filter((key) => !key.endsWith('/') && !key.startsWith('.bucketmount.d/'));
  assert.deepEqual(copied.sort(), [...files.keys()].sort(), 'the backup has the files of the primary');
  for (const key of copied)
    assert((await backup.bytesAt(key)).equals(await primary.bytesAt(key)), `the backup of ${key} is current`);
}

function recoveredOn({ disk }) {
  return [...disk.files].filter(([path]) => /\/recovered\/.*\/\d+\//.test(path)).map(([, { bytes }]) => bytes);
}

export async function settle(world) {
  world.trace?.('settling');
  for (const bucket of world.buckets) bucket.faults = [];
  for (const host of world.hosts) {
    host.cancelCrash();
    host.disk.makeRoom();
  }
  await Promise.all(world.background);
  if (world.setup.store === 'mirror') await catchUpBackup(world);
  await drain(world);

  const fresh = new Mount(world, 'fresh', world.hosts.at(-1), {
    attributes: 'always',
    cacheDir: `/${world.newActor('cache')}`,
  });
  await fresh.start();

  const files = await filesOf(fresh.store);
  // An `mv` that is killed while it tests for one bucket under two names leaves its empty probe.
  const usersFiles = new Map([...files].filter(([path]) => path !== LOG && !path.includes('.bucketmount-probe-')));
  const recovered = world.hosts.flatMap(recoveredOn);
  const [violation] = world.ledger.violations(usersFiles, recovered);
  assert(!violation, violation);
  world.log.check(String(files.get(LOG) ?? ''), recovered);
  const tree = await fresh.tree();
  checkTree('a fresh mount', tree, files);
  checkAttributes(world.ledger, tree);
  await fresh.stop();

  for (const { mount } of world.users) {
    const own = await mount.tree();
    checkTree(mount.name, own, files);
    assert.deepEqual([...own.keys()], [...tree.keys()], `${mount.name} has the directories of a fresh mount`);
    const staged = [...mount.host.disk.files.keys()].filter((path) => path.includes('/staging/'));
    assert.deepEqual(staged, [], `${mount.name} leaves no staging file`);
    assert.equal(mount.process.descriptors.size, 0, `${mount.name} leaves no descriptor open`);
  }
  checkUploads(world);
  if (world.setup.store === 'mirror') await checkBackup(world, files);
  world.ledger = new Ledger(world.clock, usersFiles);
}
