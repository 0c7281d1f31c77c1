// Runs each row of the README's store table, with the capitals replaced. A row that names no endpoint gets a loopback
// one from BUCKETMOUNT_ENDPOINT, which outranks the host that r2://, b2:// and az:// derive.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { writeCertificate } from '../support/certificate.js';
import { BUCKETMOUNT, runOrThrow } from '../support/cli.js';
import { scratchDirectory } from '../support/mount.js';
import { server } from '../support/servers/index.js';

const SERVER_OF_SCHEME = {
  s3: 'ceph',
  r2: 'ceph',
  b2: 'ceph',
  minio: 'ceph',
  gs: 'fake-gcs',
  az: 'azurite',
  https: 'nginx',
};

const readme = readFileSync(join(import.meta.dirname, '../../README.md'), 'utf8');
const rows = [...readme.matchAll(/^\|.*\| `bucketmount ((\w+):\/\/.*)` +\|$/gm)];

/** Puts HTTPS in front of a plain server. Gives its host, and the certificate to trust. */
async function terminateTls(endpoint: string) {
  const directory = scratchDirectory('tls');
  const [key, cert] = [join(directory, 'key.pem'), join(directory, 'cert.pem')];
  writeCertificate(key, cert);
  const front = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (incoming, outgoing) => {
    const { url: path, method, headers } = incoming;
    const forwarded = request(endpoint, { path, method, headers }, (reply) =>
      reply.pipe(outgoing.writeHead(reply.statusCode ?? 502, reply.headers)),
    );
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void front.close());
  return { host: `127.0.0.1:${(front.address() as AddressInfo).port}`, cert };
}

test('the table has a row for each scheme', () => {
  expect(new Set(rows.map(([, , scheme]) => scheme))).toEqual(new Set(Object.keys(SERVER_OF_SCHEME)));
});

for (const [, row, scheme] of rows) {
  const serverName = SERVER_OF_SCHEME[scheme];

  test.skipIf(!(await available(serverName)))(row, async () => {
    const [bucket, { endpoint }] = [await createBucket(serverName), await server(serverName)];
    const tls = row.includes('https://HOST') ? await terminateTls(endpoint) : undefined;
    const directory = scratchDirectory('mount');
    const values = {
      ...{ BUCKET: bucket.name, CONTAINER: bucket.name, PATH: bucket.name, PREFIX: 'photos', DIR: directory },
      ...{ ACCOUNT: bucket.options.account, ACCOUNT_ID: '0123456789abcdef', REGION: 'us-west-004' },
      ...{ HOST: tls?.host, 'HOST:9000': new URL(endpoint).host },
    };
    const args = row.split(' ').map((word) => word.replace(/HOST:9000|[A-Z_]{3,}/g, (name) => values[name]));
    const env = {
      ...bucket.env,
      BUCKETMOUNT_CACHE_DIR: scratchDirectory('cache'),
      BUCKETMOUNT_ENDPOINT: row.includes('HOST') ? undefined : endpoint,
      NODE_EXTRA_CA_CERTS: tls?.cert,
      // Should the endpoint be ignored, a request for the real host still goes no further than the test server.
      HTTPS_PROXY: endpoint,
      NO_PROXY: '127.0.0.1',
    };
    const prefix = row.includes('PREFIX') ? 'photos/' : '';
    const isWritable = scheme !== 'https';
    await bucket.client.put(`${prefix}old.txt`, 'stored');

    await runOrThrow(BUCKETMOUNT, args, { env });
    expect(await runOrThrow('cat', [join(directory, 'old.txt')])).toBe('stored');
    if (isWritable) await runOrThrow('cp', [join(directory, 'old.txt'), join(directory, 'new.txt')]);
    await runOrThrow(BUCKETMOUNT, ['unmount', directory], { env });
    if (isWritable) expect(String(await bucket.client.get(`${prefix}new.txt`))).toBe('stored');
  });
}
