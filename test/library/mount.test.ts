// The library is taken from dist/, where the daemon that it starts lies.
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { mount, registerDriver } from '../../dist/index.js';
import { createBucket } from '../support/buckets.js';
import { runOrThrow } from '../support/cli.js';
import { exitOf, mountsUnder, scratchDirectory } from '../support/mount.js';

const LIBRARY = new URL('../../dist/index.js', import.meta.url).href;

async function mountNew(options) {
  const bucket = await createBucket('local');
  const handle = await mount(bucket.url, scratchDirectory(), { cacheDir: scratchDirectory(), ...options });
  return { bucket, handle, path: (name) => `${handle.directory}/${name}` };
}

test('the caller uses its own mount synchronously, and hears of each change and conflict', async () => {
  const { bucket, handle, path } = await mountNew({ writeBack: true, fileMode: 0o640, metadataTtl: 0 });
  const events = [];
  for (const kind of ['stored', 'renamed', 'deleted', 'conflict', 'close']) {
    handle.on(kind, (event) => events.push({ kind, ...event }));
  }
  for (const change of [
    () => fs.writeFileSync(path('a'), '1'),
    () => fs.renameSync(path('a'), path('b')),
    () => fs.unlinkSync(path('b')),
  ]) {
    change();
    await handle.sync();
  }

  await bucket.client.put('c', 'first');
  expect(fs.statSync(path('c')).mode & 0o777).toBe(0o640);
  const file = fs.openSync(path('c'), 'r+');
  fs.writeSync(file, 'mine!');
  await bucket.client.put('c', 'theirs');
  await expect(handle.unmount()).rejects.toMatchObject({
    name: 'StoreError',
    message: expect.stringMatching(/busy|in use/),
  });
  fs.closeSync(file);
  await expect(handle.sync()).rejects.toMatchObject({ name: 'StoreError', failures: [{ key: 'c' }] });
  expect(await handle.status()).toMatchObject({ state: 'serving', pid: handle.pid, counters: { conflicts: 1 } });

  await handle[Symbol.asyncDispose]();
  await handle.unmount();
  expect(mountsUnder(handle.directory)).toEqual([]);
  expect(events).toEqual(
    expect.arrayContaining([
      { kind: 'stored', path: 'a' },
      { kind: 'renamed', from: 'a', path: 'b' },
      { kind: 'deleted', path: 'b' },
      { kind: 'conflict', path: 'c', keptAs: expect.stringMatching(/^c\.conflict-/) },
    ]),
  );
  expect(events.at(-1)).toEqual({ kind: 'close' });
});

test('a daemon that dies is reported', async () => {
  const { handle } = await mountNew();
  process.kill(handle.pid, 'SIGKILL');
  expect(await once(handle, 'close')).toEqual([expect.any(Error)]);
  await exitOf(handle.pid);
  await expect(handle.sync()).rejects.toMatchObject({ kind: 'unavailable', message: expect.stringMatching(/died/) });
});

test('a caller that ends leaves no mount, and loses no write', async () => {
  const [bucket, directory] = [await createBucket('local'), scratchDirectory()];
  const script = `
    const [url, directory, cacheDir] = process.argv.slice(1);
    const { pid } = await (await import('${LIBRARY}')).mount(url, directory, { cacheDir, writeBack: true });
    (await import('node:fs')).writeFileSync(directory + '/a', 'kept');
    console.log(pid);
    process.exit();`;
  const args = ['--input-type=module', '-e', script, bucket.url, directory, scratchDirectory()];
  await exitOf(Number(await runOrThrow(process.execPath, args)));
  expect([mountsUnder(directory), String(await bucket.client.get('a'))]).toEqual([[], 'kept']);
});

test("a plugin's errors reach programs with their own errno", async () => {
  const plugin = `${scratchDirectory()}/refusing.mjs`;
  fs.writeFileSync(
    plugin,
    `import { registerDriver, StoreError } from '${LIBRARY}';
    import { loadProvider } from '${new URL('drivers/index.js', LIBRARY)}';
    registerDriver('refusing', async ({ options, log }) => {
      const { driver } = await (await loadProvider('mem'))({ scheme: 'mem', location: '', options }, { log });
      const refuse = (key) => {
        if (key === 'secret') throw new StoreError('denied', 'not that name');
      };
      return Object.assign(driver, { validate: refuse });
    });`,
  );
  const handle = await mount('refusing://b', scratchDirectory(), { cacheDir: scratchDirectory(), plugin: [plugin] });
  expect(() => fs.writeFileSync(`${handle.directory}/secret`, '')).toThrow(/^EACCES/);
  await handle.unmount();
});

test('a mount that cannot be made says why', async () => {
  registerDriver('mine', () => expect.unreachable());
  await expect(mount('mine://b', scratchDirectory())).rejects.toThrow(/plugin option/);
  await expect(mount('mem://', scratchDirectory(), { writeback: true })).rejects.toMatchObject({ kind: 'invalid' });
});

test("warm fetches a tree, and refresh shows another writer's file", async () => {
  const { bucket, handle, path } = await mountNew({ metadataTtl: '1h', diskCache: '64MiB' });
  await bucket.client.put('d/a', '123');
  await handle.refresh();
  expect(await handle.warm('d')).toEqual({ files: 1, bytes: 3 });
  fs.readdirSync(path('d'));
  await bucket.client.put('d/b', '');
  expect(fs.readdirSync(path('d'))).toEqual(['a']);
  await handle.refresh('d');
  expect(fs.readdirSync(path('d'))).toEqual(['a', 'b']);
  await handle.unmount();
});
