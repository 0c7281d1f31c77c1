// The clients that the benchmark compares. peers.js describes the fields.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { BUCKETMOUNT } from '../../test/support/cli.js';
import { PEERS } from './peers.js';

export const PRODUCT = 'bucketmount';
export const MOUNTS = [PRODUCT, ...PEERS.map(({ name }) => name)];

/** For jobs that s3fs would only lengthen. */
export const FAST_MOUNTS = MOUNTS.filter((name) => name !== 's3fs');

/** The baseline client. It mounts nothing: its jobs call bare-client.js. */
export const bare = { name: 'bare' };

/** A mount that does nothing but answer the kernel. */
export const floor = {
  name: 'floor',
  flags: [],
  tuning: {},
  command: ({ bucket, directory }) => ({
    argv: [process.execPath, join(import.meta.dirname, 'floor.js'), directory, JSON.stringify(bucket.trees)],
  }),
};

/** bucketmount runs with its defaults. `--write-back` changes durability, so only jobs that name it use it. */
function product({ mountFlags, nodeFlags }) {
  return {
    name: PRODUCT,
    version: () => execFileSync(BUCKETMOUNT, ['--version'], { encoding: 'utf8' }).trim(),
    flags: mountFlags,
    tuning: { 'write-back': ['--write-back'] },
    command: ({ bucket: { url, args, env }, directory, scratch, flags }) => ({
      argv: [
        ...[process.execPath, ...nodeFlags, BUCKETMOUNT],
        ...['mount', url, directory, '--foreground', '--cache-dir', scratch, ...args, ...flags],
      ],
      env,
    }),
  };
}

export const allContenders = (options) => [
  product(options),
  ...PEERS.filter((peer) => peer.install ?? peer.version()),
  bare,
  floor,
];
