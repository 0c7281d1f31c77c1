// Servers on loopback that say what a test tells them to, for the replies that no real server gives on demand.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createS3Driver } from '../../../src/drivers/s3/driver.js';
import { encryptionFor } from '../../../src/drivers/s3/encryption.js';
import { HttpClient } from '../../../src/drivers/network/client.js';
import { AMAZON } from '../../../src/drivers/s3/presets.js';
import { Session } from '../../../src/drivers/s3/session.js';
import { withWrappers } from '../../../src/store/wrappers/index.js';
import { open, recordingLog } from '../../store/helpers.js';
import { writeCertificate } from '../../support/certificate.js';

/** Listens until the test ends. Gives the port, and every socket that was accepted. */
export async function listen(server) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => undefined)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: server.address().port, sockets };
}

export function scratchFile(name, content = '') {
  const dir = fs.mkdtempSync(join(tmpdir(), 'bucketmount-s3-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  fs.writeFileSync(join(dir, name), content);
  return join(dir, name);
}

/** The TLS options of a server on loopback, and the `caBundle` that trusts it. */
export function selfSigned() {
  const [key, caBundle] = [scratchFile('key.pem'), scratchFile('ca.pem')];
  writeCertificate(key, caBundle);
  return { key: fs.readFileSync(key), cert: fs.readFileSync(caBundle), caBundle };
}

export const tag = (name, ...inside) => `<${name}>${inside.join('')}</${name}>`;
export const refusal = (status, code, more = '') => ({ status, body: tag('Error', tag('Code', code), more) });
export const listing = (...inside) => ({ body: tag('ListBucketResult', ...inside) });
export const entry = (key, etag = 'v1') =>
  tag('Contents', tag('Key', key), tag('ETag', `&quot;${etag}&quot;`), tag('Size', 1));

/** What Amazon says of a new bucket, and other stores of the calls that they lack. */
export function withoutAcls({ query }) {
  if ('acl' in query || 'tagging' in query) return refusal(501, 'NotImplemented');
  const controls = tag('OwnershipControls', tag('Rule', tag('ObjectOwnership', 'BucketOwnerEnforced')));
  return 'ownershipControls' in query ? { body: controls } : undefined;
}

/**
 * `answer(request, count)` gives `{ status, headers, body }`, or nothing for a plain success with the ETag `v1`.
 * Keeps each request as `{ method, path, query, headers, body }`, but for those that `aside` answers.
 */
export async function scriptedServer(answer = () => undefined, certificate = undefined, aside = withoutAcls) {
  const requests = [];
  const serve = async (incoming, response) => {
    const [path, query] = incoming.url.split('?');
    const { method, headers } = incoming;
    const body = Buffer.concat(await incoming.toArray().catch(() => []));
    const request = { method, path, query: Object.fromEntries(new URLSearchParams(query)), headers, body };
    const reply = aside(request) ?? (await answer(request, requests.push(request))) ?? {};
    const length = Buffer.byteLength(reply.body ?? '');
    const isDocument = ['acl', 'tagging', 'ownershipControls'].some((name) => name in request.query);
    response
      .writeHead(reply.status ?? 200, {
        ...(!isDocument && { etag: '"v1"' }),
        'content-length': length,
        ...reply.headers,
      })
      .end(reply.body);
  };
  const { port, sockets } = await listen(
    certificate ? https.createServer(certificate, serve) : http.createServer(serve),
  );
  return { endpoint: `${certificate ? 'https' : 'http'}://127.0.0.1:${port}`, port, sockets, requests };
}

export async function scriptedStore(answer, { url = 's3://bucket', timeout = 20_000, ...options } = {}) {
  const [server, log] = [await scriptedServer(answer), recordingLog()];
  const store = await open(url, { endpoint: server.endpoint, ...options }, { log, timeout });
  onTestFinished(() => store.driver.close());
  return { ...server, ...store, warnings: () => log.lines.filter((line) => line.startsWith('warn')), log };
}

/** The driver as it is set up for Amazon, but sent to an endpoint of ours, or to a fake HTTP client. */
export function amazonDriver(
  endpoint,
  { bucket = 'bucket', http = new HttpClient(), log = recordingLog(), ...options } = {},
) {
  const session = new Session({
    bucket,
    endpoint: endpoint && new URL(endpoint),
    region: 'us-east-1',
    onRegionFound: () => undefined,
    http,
    log,
  });
  const driver = createS3Driver({
    session,
    bucket,
    identity: 's3://amazon/bucket',
    preset: AMAZON,
    encryption: encryptionFor({}),
    log,
    ...options,
  });
  return withWrappers(driver, { prefix: '', log, timeout: 20_000 });
}
