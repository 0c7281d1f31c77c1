// A random prefix of a store, as a store of its own, so that no request can reach anything beside it.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import { pathOf } from '../../dist/drivers/local/index.js';
import { openSpec } from '../../dist/open/index.js';
import { isStoreError } from '../../dist/store/errors.js';
import { parseSource } from '../../dist/store/source.js';
import { NO_LOG } from '../../dist/support/log.js';
import { UserError } from '../../dist/support/user-error.js';

export const open = (spec) => openSpec(spec, { log: NO_LOG, timeout: 30_000 });

async function everyPage(list) {
  const pages = [await list()];
  while (pages.at(-1).cursor !== undefined) pages.push(await list(pages.at(-1).cursor));
  return pages;
}

async function keysIn(driver) {
  const pages = await everyPage((cursor) => driver.list({ prefix: '', recursive: true, cursor }));
  return pages.flatMap(({ objects }) => objects.map(({ key }) => key));
}

async function deleteObjects(driver, attempt) {
  const keys = await keysIn(driver);
  const isMarker = (key) => key === '' || key.endsWith('/');
  const [files, batches] = [keys.filter((key) => !isMarker(key)), []];
  while (files.length > 0) batches.push(files.splice(0, driver.capabilities.maxDeleteBatch));
  // A real directory can go only once it is empty.
  for (const key of keys.filter(isMarker).sort().reverse()) batches.push([key]);
  for (const batch of batches) {
    await attempt(async () => {
      for (const error of (await driver.delete(batch.map((key) => ({ key })))).values()) throw error;
    });
  }
}

async function deleteVersions(driver, attempt) {
  if (!driver.listVersions) return;
  const pages = await everyPage((cursor) => driver.listVersions({ prefix: '', cursor })).catch((error) => {
    if (!isStoreError(error, 'unsupported', 'denied')) throw error;
    console.error(`If the bucket keeps versions, those of the tests remain: ${error.message}`);
    return [];
  });
  for (const version of pages.flatMap(({ versions }) => versions)) await attempt(() => driver.deleteVersion(version));
}

/** A refusal of one step does not stop the others. An outage does, since each would wait for it in turn. */
async function empty({ driver, label }, uploads) {
  const failures = [];
  const attempt = (step) =>
    step().catch((error) => {
      if (isStoreError(error, 'timeout', 'unavailable')) throw error;
      failures.push(error);
    });
  try {
    for (const upload of uploads) await attempt(() => driver.abortUpload(upload));
    await attempt(() => deleteObjects(driver, attempt));
    await attempt(() => deleteVersions(driver, attempt));
  } catch (error) {
    failures.unshift(error);
  }
  if (failures.length > 0) throw new UserError(`Remove what is left in ${label} by hand: ${failures[0].message}`);
}

/** Gives `{ spec, label, remove(uploads) }`, once the store has answered. It has no rules, limits or trash. */
export async function createScratch({ url: typed, options: given }) {
  const source = parseSource(typed, given);
  const { scheme, options } = source;
  if (scheme === 'mem') throw new UserError('A mem:// store lives in one process. Give the URL of a bucket');

  const parent = await open({ type: 'plain', url: typed, options, policy: {} });
  try {
    if (!parent.driver.capabilities.writable) throw new UserError(`${parent.label} is read-only, and the tests write`);
    await parent.check();
  } finally {
    await parent.close();
  }

  const location = `${source.location.replace(/\/$/, '')}/bucketmount-test-${randomBytes(8).toString('hex')}`;
  // Options in the query outrank the flags, so the mount needs it too.
  const query = /\?.*/s.exec(typed)?.[0] ?? '';
  const spec = { type: 'plain', url: `${scheme}://${location}${query}`, options, policy: {} };

  // On a disk the prefix is a directory, which must exist, and in which the driver keeps files that it does not list.
  const directory = ['local', 'file'].includes(scheme) && pathOf({ scheme, location });
  if (directory) await fs.mkdir(directory);
  const store = await open(spec);
  async function remove(uploads) {
    await (directory ? fs.rm(directory, { recursive: true }) : empty(store, uploads)).finally(() => store.close());
  }
  return { spec, label: store.label, remove };
}
