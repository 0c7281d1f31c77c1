import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { HttpClient } from '../../../src/drivers/network/client.js';
import { ReplyParser } from '../../../src/drivers/network/reply-parser.js';
import { expectSameBytes, failure, kindOf, noise, open } from '../../store/helpers.js';
import { listen, listing, scriptedServer, selfSigned } from './stand-ins.js';

describe('the reply parser', () => {
  /** Feeds the reply through one buffer, which is spoilt after each piece. */
  function parse(reply, pieceSize, method = 'GET') {
    const [bytes, result] = [Buffer.from(reply), { body: '' }];
    const parser = new ReplyParser(method, ({ status, headers }) => {
      Object.assign(result, { status, headers: Object.fromEntries(headers) });
      return (chunk) => (result.body += Buffer.from(chunk).toString());
    });
    for (let at = 0; at < bytes.length; at += pieceSize) {
      const piece = Buffer.from(bytes.subarray(at, at + pieceSize));
      parser.push(piece);
      piece.fill('#');
    }
    const done = parser.done;
    parser.end();
    return { ...result, done, doneAtClose: parser.done, reusable: parser.reusable };
  }
  const OK = 'HTTP/1.1 200 OK\r\n';
  const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
  const whole = { status: 200, body: 'hello', done: true, reusable: true };

  test.for([
    ['a length', `${OK}Content-Length: 5\r\n\r\nhello`, whole],
    ['chunks and a trailer', `${CHUNKED}2;x=y\r\nhe\r\n03\r\nllo\r\n0\r\nSum: 1\r\n\r\n`, whole],
    ['an interim reply first', `HTTP/1.1 100 Continue\r\n\r\n${OK}content-length:5\r\n\r\nhello`, whole],
    ['no framing', `${OK}\r\nhello`, { ...whole, done: false, doneAtClose: true, reusable: false }],
    ['connection: close', `${OK}Connection: Close\r\nContent-Length: 5\r\n\r\nhello`, { ...whole, reusable: false }],
    ['HTTP/1.0', 'HTTP/1.0 200 OK\r\nContent-Length: 5\r\n\r\nhello', { ...whole, reusable: false }],
    ['bytes beyond its end', `${OK}Content-Length: 5\r\n\r\nhello!`, { ...whole, reusable: false }],
    ['no content', 'HTTP/1.1 204\r\n\r\n', { status: 204, body: '', done: true, reusable: true }],
    ['a short body', `${OK}Content-Length: 6\r\n\r\nhello`, { doneAtClose: false }],
    ['no last chunk', `${CHUNKED}5\r\nhello\r\n`, { doneAtClose: false }],
    ['odd headers', `${OK}A: 1\r\na: é:\r\n 2\r\nB:\r\n\r\n`, { headers: { a: '1,é: 2', b: '' } }],
  ])('reads a reply with %s, however it is split', ([, reply, expected]) => {
    for (let size = 1; size <= reply.length; size++) expect(parse(reply, size)).toMatchObject(expected);
  });

  test('expects no body after HEAD', () => {
    expect(parse(`${OK}Content-Length: 5\r\n\r\n`, 99, 'HEAD')).toMatchObject({ done: true, reusable: true });
  });

  test.for([
    ['SSH-2.0\r\n\r\n', /not HTTP/],
    [`${OK}no colon\r\n\r\n`, /malformed header/],
    [`${OK}Content-Length: 5\r\nContent-Length: 6\r\n\r\n`, /malformed length/],
    [`${OK}Content-Length: -1\r\n\r\n`, /malformed length/],
    [`${OK}Transfer-Encoding: gzip\r\n\r\n`, /unknown transfer coding/],
    [`${CHUNKED}5x\r\n`, /malformed chunk/],
    [`${CHUNKED}2\r\nhello\r\n`, /too long/],
    [`${OK}A: ${'a'.repeat(70_000)}`, /too long a header/],
  ])('refuses malformed reply %#', ([reply, message]) => {
    expect(() => parse(reply, 4096)).toThrow(message);
  });
});

describe('the client', () => {
  let client;
  beforeEach(() => void (client = new HttpClient()));
  afterEach(() => client.close());

  const send = (port, request = {}) =>
    client.request({
      origin: `http://127.0.0.1:${port}`,
      method: 'GET',
      target: '/',
      headers: { host: 'h' },
      ...request,
    });
  const rawServer = (onRequest) => listen(net.createServer((socket) => socket.on('data', () => onRequest(socket))));
  const HELLO = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello';

  test('sends and receives large bodies on one connection, with progress', async () => {
    const { port, sockets } = await scriptedServer(({ body }) => ({ body }));
    const body = [noise(3_000_000, 1), Buffer.alloc(0), ...Array.from({ length: 300 }, (_, n) => noise(1000, n))];
    for (let round = 0; round < 3; round++) {
      const [chunks, onProgress] = [[], vi.fn()];
      const receive = () => (chunk) => chunks.push(Buffer.from(chunk));
      await send(port, { method: 'PUT', body, receive, call: { onProgress } });
      expectSameBytes(Buffer.concat(chunks), Buffer.concat(body));
      expect(onProgress).toHaveBeenCalled();
    }
    expect(sockets).toHaveLength(1);
  });

  test('runs 200 requests at once, and mixes up none', async () => {
    let release;
    const allArrived = new Promise((resolve) => (release = resolve));
    const { port } = await scriptedServer(async ({ path }, count) => {
      if (count === 200) release();
      await allArrived;
      return { body: noise(50_000, path) };
    });
    const replies = await Promise.all(Array.from({ length: 200 }, (_, n) => send(port, { target: `/${n}` })));
    replies.forEach(({ body }, n) => expectSameBytes(body, noise(50_000, `/${n}`)));
  });

  test('replaces a kept connection that the server drops on its next use', async () => {
    const used = new Set();
    const { port, sockets } = await rawServer((socket) =>
      used.has(socket) ? socket.destroy() : used.add(socket) && socket.write(HELLO),
    );
    for (let round = 0; round < 3; round++) expect(String((await send(port)).body)).toBe('hello');
    expect(sockets).toHaveLength(3);
  });

  test('does not take bytes that came unasked for the next reply', async () => {
    const { port, sockets } = await rawServer((socket) => socket.write(HELLO));
    await send(port);
    sockets[0].write('HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n');
    await once(sockets[0], 'close');
    expect((await send(port)).status).toBe(200);
  });

  test('reads a refusal that comes during an upload, and drops that connection', async () => {
    const { port, sockets } = await rawServer((socket) => socket.pause().write(HELLO.replace('200', '403')));
    const upload = { method: 'PUT', body: Array(200).fill(noise(1 << 20)) };
    expect([(await send(port, upload)).status, (await send(port, upload)).status]).toEqual([403, 403]);
    expect(sockets).toHaveLength(2);
  });

  test('a reply that is cut short fails, and can be retried', async () => {
    const { port } = await rawServer((socket) => socket.end(HELLO.slice(0, -1)));
    expect(await failure(send(port))).toMatchObject({ kind: 'unavailable', retryable: true });
  });

  test('a signal ends a request that gets no answer, and closes its socket', async () => {
    const controller = new AbortController();
    const { port, sockets } = await rawServer(() => controller.abort());
    expect(await kindOf(send(port, { call: { signal: controller.signal } }))).toBe('aborted');
    await expect.poll(() => sockets[0].destroyed).toBe(true);
  });

  test("a sink's error is the request's", async () => {
    const { port } = await rawServer((socket) => socket.write(HELLO));
    const receive = () => () => JSON.parse('{');
    await expect(send(port, { receive })).rejects.toThrow(SyntaxError);
  });

  test('sends no header that holds a line break', async () => {
    const { port, sockets } = await scriptedServer();
    expect(await kindOf(send(port, { headers: { a: 'b\r\nc: d' } }))).toBe('invalid');
    expect(sockets).toEqual([]);
  });

  test('keeps the process alive for a request, and not for an idle connection', () => {
    const script = `
      import { createServer } from 'node:net';
      import { HttpClient } from '${new URL('../../../dist/drivers/network/client.js', import.meta.url)}';
      const answer = (socket) => setTimeout(() => socket.write(${JSON.stringify(HELLO)}), 50).unref();
      const server = createServer((socket) => socket.unref().on('data', () => answer(socket)));
      await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
      const request = { origin: 'http://127.0.0.1:' + server.unref().address().port, method: 'GET', target: '/', headers: {} };
      const client = new HttpClient();
      for (const _ of [1, 2]) console.log(String((await client.request(request)).body));`;
    const child = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
      encoding: 'utf8',
      timeout: 12_000,
    });
    expect(child).toMatchObject({ status: 0, stdout: 'hello\nhello\n' });
  });
});

describe('TLS and proxies', () => {
  afterEach(() => vi.unstubAllEnvs());
  const check = async (options) => (await open('s3://bucket', options)).check();

  /** Tunnels to one port of ours, whatever it is asked for. */
  async function tunnelTo(port, status = 200) {
    const seen = [];
    const server = http.createServer().on('connect', ({ url, headers }, socket) => {
      seen.push([url, headers['proxy-authorization']]);
      socket.write(`HTTP/1.1 ${status} -\r\n\r\n`);
      socket.pipe(net.connect(port, '127.0.0.1').on('error', () => undefined)).pipe(socket);
    });
    vi.stubEnv('HTTPS_PROXY', `http://me:p%40ss@127.0.0.1:${(await listen(server)).port}`);
    return seen;
  }

  test('a private authority is trusted only with its bundle', async () => {
    const certificate = selfSigned();
    const { endpoint, requests } = await scriptedServer(() => listing(' '.repeat(1_000_000)), certificate);
    await expect(check({ endpoint })).rejects.toThrow(/certificate of 127.0.0.1:\d+ is not trusted.*--ca-bundle/);
    expect(requests).toEqual([]);
    await check({ endpoint, caBundle: certificate.caBundle });
    await expect(check({ endpoint, caBundle: '/no/such.pem' })).rejects.toThrow(
      'Cannot read the CA bundle /no/such.pem',
    );
  });

  test('HTTPS_PROXY gets one tunnel with its login, unless NO_PROXY names the host', async () => {
    const certificate = selfSigned();
    const { endpoint, port, requests } = await scriptedServer(() => listing(), certificate);
    const seen = await tunnelTo(port);
    const store = await open('s3://bucket', { endpoint, caBundle: certificate.caBundle });
    await store.check();
    await store.check();
    vi.stubEnv('NO_PROXY', '127.0.0.1');
    await check({ endpoint, caBundle: certificate.caBundle });
    expect(seen).toEqual([[`127.0.0.1:${port}`, `Basic ${btoa('me:p@ss')}`]]);
    expect(requests.map(({ headers }) => headers['proxy-authorization'])).toEqual([undefined, undefined, undefined]);
  });

  test("a proxy's refusal is reported without its password", async () => {
    const { port } = await scriptedServer();
    await tunnelTo(port, 407);
    const { message } = await check({ endpoint: `https://127.0.0.1:${port}` }).catch((error) => error);
    expect(message).toMatch(/the proxy 127.0.0.1:\d+ answered 407/);
    expect(message).not.toMatch(/p(%40|@)ss/);
  });

  test('HTTP_PROXY is sent the whole URL', async () => {
    const [proxy, origin] = [await scriptedServer(() => listing()), await scriptedServer()];
    vi.stubEnv('HTTP_PROXY', proxy.endpoint);
    await check({ endpoint: origin.endpoint });
    expect([proxy.requests[0].path, origin.requests]).toEqual([`${origin.endpoint}/bucket/`, []]);
  });
});
