// A new bucket for each trial, on the model or on a real server. Beside the fields that a mount needs, each has:
//
//   seed(tree)            stores the tree
//   census(prefix)        { files, bytes } below the prefix, without directory markers
//   firstWrongKey(tree)   a file that is missing or has other bytes, if there is one
//   takeRequests()        the requests since the last call; the model only
//   composite(type)       a composite of two new buckets, which are dropped with this one; the model only
//   drop()
import { createBucket } from '../../test/support/buckets.js';
import { layered, ROLES } from '../../test/support/layered.js';
import { loadRemote } from './remote.js';
import { filesOf } from './tree.js';

const DISTANT = { delayMs: 30, pageMs: 70, bytesPerSecond: 80e6 };

export const NETWORKS = {
  distant: DISTANT,
  tls: { ...DISTANT, tls: true },
  uneven: { ...DISTANT, slow: { rate: 0.02, ms: 1000 } },
  unlimited: { delayMs: 0, bytesPerSecond: Infinity },
};

let model;

async function modelBucket(network) {
  model ??= await loadRemote(new URL('model-process.js', import.meta.url));
  const name = 'bench';
  const { endpoint, caBundle } = await model.createBucket(name, network);
  const names = [name];
  const bucket = {
    name,
    endpoint,
    caBundle,
    url: `s3://${name}`,
    args: ['--endpoint', endpoint, ...(caBundle ? ['--ca-bundle', caBundle] : [])],
    seed: (tree) => model.seed([name], tree),
    census: (prefix) => model.census(name, prefix),
    firstWrongKey: (tree) => model.firstWrongKey(name, tree),
    takeRequests: () => model.takeRequests(),
    drop: () => Promise.all(names.map((each) => model.deleteBucket(each))),

    async composite(type) {
      const roles = ROLES[type];
      for (const role of roles) await model.createBucket(role, network);
      names.push(...roles);
      const members = Object.fromEntries(roles.map((role) => [role, { url: `s3://${role}`, options: { endpoint } }]));
      const { url, args } = layered(type, members, type === 'tiered' ? { 'hot-for': '7d' } : {});
      // Both members of a mirror get every file. Tiers and pools get half on each, starting with the second member.
      const groups = type === 'mirror' ? roles.map((role) => [role]) : [roles.toReversed()];
      return { ...bucket, url, args, seed: (tree) => Promise.all(groups.map((group) => model.seed(group, tree))) };
    },
  };
  return bucket;
}

async function realBucket(server) {
  const { name, url, args, env, options, client, empty } = await createBucket(server);
  return {
    name,
    endpoint: options.endpoint,
    caBundle: options.caBundle,
    url,
    args,
    env,
    async seed(tree) {
      for (const { key, content } of filesOf(tree)) await client.put(key, content.bytes());
    },
    async census(prefix) {
      const keys = (await client.keys(prefix)).filter((key) => !key.endsWith('/'));
      const heads = await Promise.all(keys.map((key) => client.head(key)));
      return { files: keys.length, bytes: heads.reduce((sum, head) => sum + (head?.size ?? 0), 0) };
    },
    async firstWrongKey(tree) {
      for (const { key, content } of filesOf(tree)) {
        const stored = await client.get(key);
        if (!stored || !(await content.equals([stored]))) return key;
      }
    },
    drop: empty,
  };
}

/** For a mount that needs no store, and is told what to show. */
function noBucket() {
  const trees = [];
  return { trees, seed: (tree) => trees.push(tree), drop() {} };
}

export const isTestServer = (store) => store !== 'nowhere' && !(store in NETWORKS);

/** `store` is a key of NETWORKS, the name of a test server, or `nowhere`. */
export function openBucket(store) {
  if (isTestServer(store)) return realBucket(store);
  return store in NETWORKS ? modelBucket(NETWORKS[store]) : noBucket();
}
