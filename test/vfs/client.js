// The file system with no mount, over a store of the test's and a state directory on the real disk.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import * as errors from '../../src/vfs/errors.js';
import { openVolume } from '../../src/vfs/index.js';
import { PathCalls, SETTINGS } from './path-calls.js';

export { OWNER } from './path-calls.js';

/** The errno that a call fails with, or undefined if it succeeds. */
export const errnoFrom = (call) => call.then(() => undefined, errors.errnoOf);

export class Client extends PathCalls {
  errors = errors;
  logged = [];

  static async open(store, settings = {}) {
    const home = mkdtempSync(join(tmpdir(), 'bucketmount-vfs-'));
    const client = new this();
    client.store = store;
    client.settings = { ...SETTINGS, cacheDir: join(home, 'cache'), stateDir: join(home, 'state'), ...settings };
    onTestFinished(async () => {
      await client.stop();
      rmSync(home, { recursive: true, force: true });
    });
    return client.start();
  }

  async start(settings = {}) {
    const note = (message) => this.logged.push(message);
    const log = { debug: () => undefined, info: note, warn: note, error: note };
    this.volume = await openVolume(this.store, Object.assign(this.settings, settings), log);
    this.fs = this.volume.fs;
    return this;
  }

  /** Stops dead, with nothing drained and no handle released. */
  async stop() {
    const { volume } = this;
    this.volume = undefined;
    await volume?.close();
  }

  async restart(settings) {
    await this.stop();
    return this.start(settings);
  }

  sync() {
    return this.volume.sync();
  }
}

/** An object's bytes, straight from the store. */
export async function bytesAt(store, key) {
  const object = await store.head(key);
  const chunks = [];
  if (object.size > 0) await store.read(object, { offset: 0, length: object.size }, (c) => chunks.push(Buffer.from(c)));
  return Buffer.concat(chunks);
}

export async function keysIn(store) {
  const keys = [];
  let cursor;
  do {
    const page = await store.list({ prefix: '', recursive: true, cursor });
    keys.push(...page.objects.map(({ key }) => key));
    cursor = page.cursor;
  } while (cursor);
  return keys;
}

export async function textsIn(store) {
  const texts = (await keysIn(store)).map(async (key) => [key, String(await bytesAt(store, key))]);
  return Object.fromEntries(await Promise.all(texts));
}

/** A write by someone else. */
export function putOutside(store, key, bytes, metadata = {}, headers = {}) {
  return store.put(key, [Buffer.from(bytes)], { details: { headers, metadata } });
}
