// SeaweedFS: its master, volume server, filer and S3 gateway in one process.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { S3_KEYS } from '../environment.js';
import { connect } from './s3-bucket.js';
import { condaInstall, freePorts, linkCondaProgram, TOOLS, waitFor } from './tools.js';

export { createS3Bucket as createBucket } from './s3-bucket.js';

const PROGRAM = join(TOOLS, 'bin/weed');
const SERVICES = ['s3', 'master', 'volume', 'filer'];

export const isInstalled = () => existsSync(PROGRAM);

export function install() {
  condaInstall('seaweedfs', 'seaweedfs=4.18');
  linkCondaProgram('seaweedfs', 'weed');
}

export async function start({ dir, launch }) {
  const credentials = [{ accessKey: S3_KEYS.accessKeyId, secretKey: S3_KEYS.secretAccessKey }];
  const identities = [{ name: 'tests', actions: ['Admin'], credentials }];
  writeFileSync(join(dir, 's3.json'), JSON.stringify({ identities }));

  const listeners = SERVICES.flatMap((service) => [`${service}.port`, `${service}.port.grpc`]);
  const ports = await freePorts(listeners.length);
  const flags = {
    dir,
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    ...Object.fromEntries(listeners.map((listener, index) => [listener, ports[index]])),
    'master.telemetry': false,
    'volume.max': 10_000,
    'volume.minFreeSpace': 0,
    'filer.localSocket': 'filer.sock',
    s3: true,
    's3.config': 's3.json',
    's3.localSocket': 's3.sock',
    's3.port.iceberg': 0,
  };
  // Each bucket has volumes of its own: seven, unless told otherwise.
  const env = { WEED_MASTER_VOLUME_GROWTH_COPY_1: '1' };
  launch(PROGRAM, ['server', ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)], { env });

  const started = { endpoint: `http://127.0.0.1:${flags['s3.port']}` };
  const sdk = await connect(started);
  await waitFor(started.endpoint, () => sdk.listBuckets());
  // The gateway may answer before there is anywhere to write.
  const topology = async () =>
    (await (await fetch(`http://127.0.0.1:${flags['master.port']}/dir/status`)).json()).Topology;
  await waitFor('the volume server', async () => (await topology()).Max > 0);
  return started;
}
