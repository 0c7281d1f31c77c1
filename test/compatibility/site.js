// The model S3, config file and state directory of one fixture, which are saved as buckets.json and state.tar.gz.
import fs from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { runOrThrow } from '../support/cli.js';
import { Chunks } from '../support/model-s3/content.js';
import { ModelS3 } from '../support/model-s3/index.js';
import { scratchDirectory } from '../support/mount.js';
import { arrearsName, journalsName, layeredIdentity, s3Identity } from './state-names.js';

/** The store of each fixture is called `store`. A member's bucket has the name of its role. */
export const STORES = {
  journal: { buckets: ['files'] },
  trash: { buckets: ['files'] },
  lease: { buckets: ['files'], keys: { 'lock-renames': true, 'lease-time': '1h' } },
  mirror: { buckets: ['primary', 'backup'], type: 'mirror' },
  tiers: { buckets: ['hot', 'cold'], type: 'tiered', keys: { 'hot-for': '0' } },
};

export class Site {
  cacheDir = scratchDirectory('cache');
  /** With `args`, what `mount` takes for a bucket. */
  url = 'store';

  static async start(name) {
    return new Site(name, await new ModelS3().listen());
  }

  constructor(name, s3) {
    this.name = name;
    this.s3 = s3;
    const { buckets, type, keys } = STORES[name];
    for (const bucket of buckets) s3.createBucket(bucket);
    const plain = (bucket) => ({ url: `s3://${bucket}`, endpoint: s3.endpoint });
    const byRole = (valueOf) => Object.fromEntries(buckets.map((bucket) => [bucket, valueOf(bucket)]));
    const stores = type
      ? { ...byRole(plain), store: { type, ...byRole(String), ...keys } }
      : { store: { ...plain(buckets[0]), ...keys } };
    const config = join(scratchDirectory('config'), 'config.toml');
    fs.writeFileSync(config, stringify({ defaults: { 'cache-dir': this.cacheDir }, stores }));
    this.args = ['--config', config];
    this.stateDir = join(this.cacheDir, 'state');
  }

  /** The journals' directory, and a mirror's own. */
  stateNames(endpoint = this.s3.endpoint) {
    const { buckets, type } = STORES[this.name];
    const members = buckets.map((bucket) => s3Identity(endpoint, bucket));
    const identity = type ? layeredIdentity(type, ...members) : members[0];
    return [journalsName(identity), ...(type === 'mirror' ? [arrearsName(identity)] : [])];
  }

  #objects(bucket) {
    return [...this.s3.bucket(bucket).list({})].map(({ object }) => object);
  }

  /** The text of each object by its key, straight from the model's memory. */
  texts(bucket) {
    return Object.fromEntries(this.#objects(bucket).map(({ key, content }) => [key, String(content)]));
  }

  metadata(bucket, key, name) {
    return this.s3.bucket(bucket).get(key).headers[`x-amz-meta-${name}`];
  }

  /** `facts` are for the test. The state is saved only if `withState`, since the other formats lie in the bucket alone. */
  async save(directory, { withState, ...facts } = {}) {
    const records = (bucket) =>
      this.#objects(bucket).map(({ key, content, etag, modified, headers }) => {
        return { key, text: String(content), etag, modified, headers };
      });
    const buckets = Object.fromEntries(STORES[this.name].buckets.map((bucket) => [bucket, records(bucket)]));
    fs.mkdirSync(directory, { recursive: true });
    const saved = { endpoint: this.s3.endpoint, ...facts, buckets };
    fs.writeFileSync(join(directory, 'buckets.json'), `${JSON.stringify(saved, null, 2)}\n`);
    if (!withState) return;
    const neutral = ['--owner=0', '--group=0', '--numeric-owner', '--sort=name'];
    const archive = join(directory, 'state.tar.gz');
    await runOrThrow('tar', ['-czf', archive, ...neutral, '-C', this.stateDir, ...this.stateNames()]);
  }

  /** Gives the facts that were saved. The port is part of a store's identity, so the state directories are renamed. */
  async load(directory) {
    const { endpoint, buckets, ...facts } = JSON.parse(fs.readFileSync(join(directory, 'buckets.json'), 'utf8'));
    for (const [name, records] of Object.entries(buckets)) {
      const bucket = this.s3.bucket(name);
      for (const { key, text, etag, modified, headers } of records) {
        bucket.set(key, { content: new Chunks([Buffer.from(text)]), etag, headers });
        bucket.get(key).modified = modified;
      }
    }
    const archive = join(directory, 'state.tar.gz');
    if (fs.existsSync(archive)) {
      const unpacked = scratchDirectory('state');
      await runOrThrow('tar', ['-xzf', archive, '--no-same-owner', '-C', unpacked]);
      fs.mkdirSync(this.stateDir, { mode: 0o700 });
      const names = this.stateNames();
      this.stateNames(endpoint).forEach((old, i) => fs.renameSync(join(unpacked, old), join(this.stateDir, names[i])));
    }
    return facts;
  }
}
