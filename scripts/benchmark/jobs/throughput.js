// Large transfers with no added latency or bandwidth cap, which are CPU-bound.
import { bare, FAST_MOUNTS, MOUNTS, PRODUCT } from '../contenders.js';
import { speedUp } from '../targets.js';
import { bytes, GiB, MiB } from '../units.js';
import * as workloads from './workloads.js';

function transfers({ largeFile }, { suffix, where, readTarget, ...shared }) {
  const job = (verb, tree, fields) => ({
    name: `${verb}-${suffix}`,
    title: `${verb} ${bytes(tree.size)}${where}`,
    bytesMoved: tree.size,
    run: (trial) => workloads[verb](trial, tree),
    ...shared,
    ...fields,
  });
  return [
    job('read', largeFile(GiB), { load: 'stream', target: readTarget }),
    job('write', largeFile(512 * MiB), { load: ['create', 'write-through'] }),
  ];
}

export const ceilingJobs = (trees) =>
  transfers(trees, {
    suffix: 'unlimited',
    where: ', no delay',
    store: 'unlimited',
    contenders: [PRODUCT, bare.name],
    readTarget: speedUp(0.5),
  });

export const serverJobs = (trees) =>
  [
    { suffix: 'ceph', where: ' on Ceph RGW', store: 'ceph', contenders: MOUNTS },
    { suffix: 'minio', where: ' on MinIO over TLS', store: 'minio-tls', contenders: FAST_MOUNTS },
    { suffix: 'gcs', where: ' on fake-gcs-server', store: 'fake-gcs', contenders: [PRODUCT] },
    { suffix: 'azure', where: ' on Azurite', store: 'azurite', contenders: [PRODUCT] },
  ].flatMap((server) => transfers(trees, server));
