// Ceph's S3 gateway on a one-node cluster in memory: a production S3 that checks signatures.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { S3_KEYS } from '../environment.js';
import { aptInstall, freePort, waitForHttp, which } from './tools.js';

export { createS3Bucket as createBucket } from './s3-bucket.js';

export const isInstalled = () => ['radosgw', 'ceph-mon', 'ceph-osd'].every(which);
export const install = () => aptInstall('radosgw', 'ceph-mon', 'ceph-osd');

const configuration = (dir, monitor, port) => `[global]
fsid = ${randomUUID()}
mon host = ${monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
run dir = ${dir}
log file = ${dir}/$name.log
mon cluster log file = ${dir}/cluster.log
admin socket =
mon data = ${dir}/mon
mon data avail crit = 0
osd data = ${dir}/osd
osd objectstore = memstore
memstore device bytes = ${16 * 2 ** 30}
osd pool default size = 1
osd pool default pg num = 4
osd pool default pgp num = 4
osd crush chooseleaf type = 0
osd class update on start = false
osd crush update on start = false
rgw data = ${dir}
rgw frontends = beast endpoint=127.0.0.1:${port} tcp_nodelay=1
rgw thread pool size = 32
rgw user max buckets = 0
rgw override bucket index max shards = 1
rgw crypt require ssl = false
rgw gc obj min wait = 30
rgw gc processor period = 30
debug rgw = 0
`;

const admin = (config, command, ...args) => promisify(execFile)(command, ['--conf', config, ...args]);

/** A monitor that has just started may turn the client away before it has sent its command. */
async function tellMonitor(config, ...args) {
  for (let tries = 1; ; tries++) {
    try {
      return await admin(config, 'ceph', ...args);
    } catch (error) {
      if (tries === 10 || !error.message.includes('problem getting command descriptions')) throw error;
      await sleep(500);
    }
  }
}

/** Adds a user, who is allowed nothing in the buckets of others until a policy says so. */
export async function createUser({ config }, { accessKeyId, secretAccessKey }) {
  const identity = ['--uid', accessKeyId, '--display-name', accessKeyId];
  const keys = ['--access-key', accessKeyId, '--secret', secretAccessKey];
  await admin(config, 'radosgw-admin', 'user', 'create', ...identity, ...keys);
}

export async function start({ dir, launch }) {
  const [monitor, port] = [`v1:127.0.0.1:${await freePort()}`, await freePort()];
  const config = join(dir, 'ceph.conf');
  const daemon = (command, ...args) => launch(command, ['--conf', config, '-f', ...args]);
  writeFileSync(config, configuration(dir, monitor, port));
  for (const name of ['mon', 'osd']) mkdirSync(join(dir, name));

  await admin(config, 'ceph-mon', '--mkfs', '-i', 'a', '--public-addr', monitor);
  daemon('ceph-mon', '-i', 'a', '--public-addr', monitor);
  await tellMonitor(config, 'osd', 'create');
  await tellMonitor(config, 'osd', 'crush', 'add', 'osd.0', '1', 'root=default');
  await admin(config, 'ceph-osd', '-i', '0', '--mkfs');
  daemon('ceph-osd', '-i', '0');
  daemon('radosgw', '-n', 'client.rgw');

  const started = { endpoint: `http://127.0.0.1:${port}`, config };
  await waitForHttp(started.endpoint);
  await createUser(started, S3_KEYS);
  return started;
}
