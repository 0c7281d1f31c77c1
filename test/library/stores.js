// Stores of the library over new buckets, each with a client that is independent of the product.
import { onTestFinished } from 'vitest';
import { openStore } from '../../src/index.js';
import { nameStores } from '../objects/commands.js';
import { createBucket } from '../support/buckets.js';

export async function open(source, options) {
  const store = await openStore(source, options);
  onTestFinished(() => store.close());
  return store;
}

export async function openBucket(server, options, settings) {
  const bucket = await createBucket(server, settings);
  return { ...bucket, store: await open(bucket.url, { ...bucket.options, ...options }) };
}

const TABLES = {
  pool: { members: ['one', 'two'] },
  mirror: { primary: 'one', backup: 'two' },
  tiered: { hot: 'one', cold: 'two', hotFor: '0' },
};

/** The members are named `one` and `two`. `client` reads from whichever has the key. */
export async function openComposite(type, servers, options) {
  const [one, two] = await Promise.all(servers.map((server) => createBucket(server)));
  nameStores({ one, two, both: { type, ...TABLES[type] } });
  const either = (call) => async (key) => (await one.client[call](key)) ?? two.client[call](key);
  const keys = async (prefix) =>
    [...new Set([...(await one.client.keys(prefix)), ...(await two.client.keys(prefix))])].sort();
  const client = { get: either('get'), head: either('head'), keys };
  return { store: await open('both', options), client, one: one.client, two: two.client };
}

/** The keys of the bucket's files, without the trash. */
export async function filesOf(client) {
  return (await client.keys()).filter((key) => !key.endsWith('/') && !key.startsWith('.bucketmount.d/'));
}
