// A loopback server that stands in front of a real one, or alone, to record requests and to tamper with replies.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { loadProvider } from '../../src/drivers/index.js';
import { parseSource } from '../../src/store/source.js';
import { recordingLog } from '../store/helpers.js';
import { writeCertificate } from '../support/certificate.js';

/** A file that lasts as long as the test. */
export function scratchFile(name, contents) {
  const directory = mkdtempSync(join(tmpdir(), 'bucketmount-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, name), contents);
  return join(directory, name);
}

function selfSignedCertificate() {
  const [key, cert] = [scratchFile('key.pem', ''), scratchFile('cert.pem', '')];
  writeCertificate(key, cert);
  return { key: readFileSync(key), cert: readFileSync(cert), caBundle: cert };
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

async function forward(upstream, { method, path, headers, body }) {
  const { hostname, port } = new URL(upstream);
  const [reply] = await once(http.request({ hostname, port, method, path, headers }).end(body), 'response');
  return { status: reply.statusCode, headers: reply.headers, body: await buffer(reply) };
}

/**
 * `handle(request, pass)` gives `{ status, headers, body }`, or nothing to pass the request on as it is. `pass()` gives
 * the upstream's reply. A reply with `cutAt` ends after that many bytes, and one with `stallAt` stops there.
 */
export async function standIn({ upstream = undefined, handle = undefined, tls = false } = {}) {
  const certificate = tls ? selfSignedCertificate() : undefined;
  const front = { handle, requests: [], connections: 0, caBundle: certificate?.caBundle, endpoint: '' };

  async function serve(incoming, response) {
    const { method, url: path, headers } = incoming;
    const url = new URL(path, 'http://127.0.0.1');
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const request = {
      method,
      path,
      headers,
      body,
      pathname: url.pathname,
      query: Object.fromEntries(url.searchParams),
    };
    front.requests.push(request);
    const pass = (changes = {}) => forward(upstream, { ...request, ...changes });
    const reply = (await front.handle?.(request, pass)) ?? (await pass());

    const bytes = Buffer.from(reply.body ?? '');
    const replyHeaders = { ...reply.headers };
    if (method !== 'HEAD' && !replyHeaders['transfer-encoding']) replyHeaders['content-length'] = bytes.length;
    delete replyHeaders.connection;
    response.writeHead(reply.status ?? 200, replyHeaders);
    if (reply.cutAt !== undefined) response.write(bytes.subarray(0, reply.cutAt), () => response.destroy());
    else if (reply.stallAt !== undefined) response.write(bytes.subarray(0, reply.stallAt));
    else response.end(bytes);
  }

  const server = certificate ? https.createServer(certificate, serve) : http.createServer(serve);
  server.on('connection', () => front.connections++);
  const base = upstream ? new URL(upstream).pathname.replace(/\/$/, '') : '';
  front.endpoint = `${tls ? 'https' : 'http'}://127.0.0.1:${await listen(server)}${base}`;
  return front;
}

/** A proxy that tunnels to loopback only, and keeps the address of each tunnel. */
export async function tunnelProxy() {
  const tunnels = [];
  const server = http.createServer().on('connect', ({ url }, client) => {
    tunnels.push(url);
    const target = connect(Number(url.split(':')[1]), '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    target.pipe(client).pipe(target);
    for (const socket of [client, target]) {
      socket.on('error', () => socket.destroy());
      onTestFinished(() => void socket.destroy());
    }
  });
  return { url: `http://127.0.0.1:${await listen(server)}`, tunnels };
}

/** A handler that acts on the first request to match, and on no other. */
export function firstTime(matches, handle) {
  let done = false;
  return (request, pass) => {
    if (done || !matches(request)) return undefined;
    done = true;
    return handle(request, pass);
  };
}

export const never = () => new Promise(() => {});

/** The driver alone, with no layer to retry for it. */
export async function connectTo(url, options, log = recordingLog()) {
  const source = parseSource(url, options);
  const { driver } = await (await loadProvider(source.scheme))(source, { log });
  onTestFinished(() => driver.close());
  return driver;
}
