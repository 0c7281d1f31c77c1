// Real sockets to peers that read, connect or answer slowly.
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { HttpClient } from '../../../src/drivers/network/client.js';
import { Dialler } from '../../../src/drivers/network/happy-eyeballs.js';
import { failure, kindOf } from '../../store/helpers.js';
import { listen, listing, refusal, scriptedServer, scriptedStore, selfSigned } from '../s3/stand-ins.js';

const MiB = 2 ** 20;
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

function send(origin, request, authorities) {
  const client = new HttpClient(authorities);
  onTestFinished(() => client.close());
  return client.request({ origin, method: 'PUT', target: '/', headers: { host: 'h' }, ...request });
}

const resolveTo = (...addresses) =>
  vi.spyOn(dns, 'lookup').mockImplementation((_, __, done) => {
    done(
      null,
      addresses.map((address) => ({ address, family: net.isIP(address) })),
    );
  });

describe('the send queue', () => {
  /** A server that reads nothing until it is told to, and never answers. A tunnel's proxy is that server itself. */
  async function deafPeer(route) {
    const certificate = route === 'plain' ? undefined : selfSigned();
    const peer = { received: 0, authorities: certificate && [String(certificate.cert)] };
    const accept = (raw) => {
      const socket = certificate ? new tls.TLSSocket(raw, { isServer: true, ...certificate }) : raw;
      socket.on('data', ({ length }) => (peer.received += length)).on('error', () => undefined);
      peer.socket = socket.pause();
    };
    const connect = (_, raw) => raw.write('HTTP/1.1 200 OK\r\n\r\n', () => accept(raw));
    const { port } = await listen(
      route === 'tunnel' ? http.createServer().on('connect', connect) : net.createServer(accept),
    );
    if (route === 'tunnel') vi.stubEnv('HTTPS_PROXY', `http://127.0.0.1:${port}`);
    return Object.assign(peer, { origin: `${certificate ? 'https' : 'http'}://127.0.0.1:${port}` });
  }

  test.for(['plain', 'tls', 'tunnel'])(
    'counts what the peer took, and drops the rest on a cancel (%s)',
    async (route) => {
      const [peer, controller] = [await deafPeer(route), new AbortController()];
      let reported = 0;
      const call = { signal: controller.signal, onSent: (bytes) => (reported += bytes) };
      const ended = kindOf(send(peer.origin, { body: [Buffer.alloc(16 * MiB)], call }, peer.authorities));
      await eventually(() => expect(reported).toBeGreaterThan(20_000));
      controller.abort();
      expect(await ended).toBe('aborted');

      // Our own kernel had taken megabytes, and the peer's a small part of them.
      await new Promise((closed) => peer.socket.on('end', closed).on('close', closed).resume());
      expect(reported).toBeLessThan(MiB);
      expect(peer.received).toBeLessThan(MiB);
    },
  );

  test('reports every byte of an upload, and then stops', async () => {
    const [peer, call] = [await deafPeer('plain'), { onSent: vi.fn(), onProgress: vi.fn() }];
    send(peer.origin, { body: [Buffer.alloc(4 * MiB)], call }).catch(() => undefined);
    await eventually(() => expect(call.onProgress).toHaveBeenCalled());
    peer.socket.resume();
    await eventually(() => {
      expect(peer.received).toBeGreaterThan(4 * MiB);
      expect(call.onSent.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0)).toBe(peer.received);
    });
  });
});

describe('Happy Eyeballs', () => {
  /** Each address connects after its time, or never. */
  function race(dialler, times, signal) {
    const sockets = {};
    const open = (address) => {
      const socket = (sockets[address] = new net.Socket());
      if (address in times) setTimeout(() => socket.destroyed || socket.emit('connect'), times[address]);
      return { socket, address };
    };
    return { sockets, winner: dialler.dial(open, signal) };
  }

  test.for([
    ['::1', '127.0.0.1'],
    ['127.0.0.1', '::1'],
    ['::1', '::2', '::3', '127.0.0.1'],
  ])('connects over 340 ms when IPv6 is dead, and then tries IPv4 first (%#)', async (addresses) => {
    vi.useFakeTimers();
    resolveTo(...addresses);
    const dialler = new Dialler('store.test');
    const { sockets, winner } = race(dialler, { '127.0.0.1': 340 });
    await vi.advanceTimersByTimeAsync(250 + 340);
    expect((await winner).address).toBe('127.0.0.1');
    expect(Object.keys(sockets).filter((address) => !sockets[address].destroyed)).toEqual(['127.0.0.1']);

    const next = race(dialler, { '127.0.0.1': 10 });
    await vi.advanceTimersByTimeAsync(1000);
    expect(Object.keys(next.sockets)).toEqual(['127.0.0.1']);
  });

  test('a signal ends every attempt', async () => {
    vi.useFakeTimers();
    resolveTo('::1', '127.0.0.1', '::2');
    const controller = new AbortController();
    const { sockets, winner } = race(new Dialler('store.test'), {}, controller.signal);
    await vi.advanceTimersByTimeAsync(300);
    controller.abort();
    expect(await kindOf(winner)).toBe('aborted');
    expect([Object.values(sockets).map(({ destroyed }) => destroyed), vi.getTimerCount()]).toEqual([[true, true], 0]);
  });

  test('passes over an address that refuses, and tells why if all do', async () => {
    const { port } = await scriptedServer();
    resolveTo('127.0.0.2', '127.0.0.1');
    expect((await send(`http://store.test:${port}`)).status).toBe(200);
    resolveTo('127.0.0.2', '127.0.0.3');
    expect((await failure(send(`http://store.test:${port}`))).message).toMatch(/store.test:\d+: .*ECONNREFUSED/);
  });

  test("checks a certificate against the host's name, not its address", async () => {
    const certificate = selfSigned();
    const { port } = await scriptedServer(undefined, certificate);
    resolveTo('127.0.0.1');
    const error = await failure(send(`https://store.test:${port}`, {}, [String(certificate.cert)]));
    expect(error.message).toMatch(/not trusted.*store\.test/);
  });
});

test.for([
  [{ 'retry-after': '3' }, 3000],
  [{ 'retry-after': 'Mon, 01 Jan 2001 00:00:05 GMT', date: 'Mon, 01 Jan 2001 00:00:00 GMT' }, 5000],
  [{ 'retry-after': 'soon' }, 0],
])('Retry-After is passed on (%#)', async ([headers, pause]) => {
  const [{ endpoint }, onRetryAfter] = [await scriptedServer(() => ({ status: 503, headers })), vi.fn()];
  await send(endpoint, { call: { onRetryAfter } });
  expect(onRetryAfter.mock.calls).toEqual([[pause]]);
});

describe('the first listing', () => {
  /** Starts the check with the clock stopped, and runs the clock until the store has been probed. */
  async function probed(answer) {
    const store = await scriptedStore(answer, { timeout: 120_000 });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    const outcome = store.check().then(
      () => 'opened',
      ({ message }) => message,
    );
    const until = async (condition) => {
      while (!condition()) await new Promise(setImmediate);
    };
    await until(() => store.requests.length === 1);
    await vi.advanceTimersByTimeAsync(1000);
    await until(() => store.requests.length === 2);
    return { ...store, outcome };
  }

  test('may take the whole timeout, if the store answers something else', async () => {
    const slowly = () => new Promise((resolve) => setTimeout(resolve, 100_000, listing()));
    const absent = { ...refusal(404, 'NoSuchKey'), headers: { 'x-amz-request-id': '1', connection: 'close' } };
    const { outcome, sockets } = await probed(({ method }) => (method === 'HEAD' ? absent : slowly()));
    if (!sockets[1].closed) await once(sockets[1], 'close');
    await vi.advanceTimersByTimeAsync(100_000);
    expect(await outcome).toBe('opened');
  });

  test('fails after five seconds at an address that answers nothing', async () => {
    const { outcome } = await probed(() => new Promise(() => undefined));
    await vi.advanceTimersByTimeAsync(4000);
    expect(await outcome).toMatch(/did not answer.*Check the address/);
  });

  test('does not blame the address for throttling', async () => {
    const { check } = await scriptedStore(() => refusal(503, 'SlowDown'), { timeout: 400 });
    await expect(check()).rejects.toThrow(/SlowDown.*try again later/);
  });
});
