// How sockets to one origin are opened: directly, or through the proxy that the environment names.
import net from 'node:net';
import tls from 'node:tls';
import type { Call } from '../../store/driver.js';
import { isStoreError, StoreError } from '../../store/errors.js';
import { proxyFor } from './proxy.js';
import { Connection, ConnectionError } from './connection.js';
import { Dialler } from './happy-eyeballs.js';

const isSecure = (url: URL) => url.protocol === 'https:';
const hostOf = (url: URL) => url.hostname.replace(/^\[|\]$/g, '');
const portOf = (url: URL) => Number(url.port) || (isSecure(url) ? 443 : 80);

export class Route {
  /** What goes before the path in a request line. A proxy that relays plain HTTP needs the whole URL. */
  readonly targetPrefix: string;
  /** Header lines to add to each request. */
  readonly extraHeaders: string;
  private readonly proxy: URL | undefined;
  private readonly dialler: Dialler;
  private readonly proxyHeaders: string = '';
  /** By host and port. Resuming one spares both ends the work on certificates. */
  private readonly sessions = new Map<string, Buffer>();

  constructor(
    private readonly origin: URL,
    private readonly secureContext: () => tls.SecureContext,
  ) {
    this.proxy = proxyFor(origin);
    this.dialler = new Dialler(hostOf(this.proxy ?? origin));
    if (this.proxy?.username) {
      const login = Buffer.from(decodeURIComponent(`${this.proxy.username}:${this.proxy.password}`));
      this.proxyHeaders = `proxy-authorization: Basic ${login.toString('base64')}\r\n`;
    }
    const relayed = this.proxy && !isSecure(origin);
    this.targetPrefix = relayed ? origin.origin : '';
    this.extraHeaders = relayed ? this.proxyHeaders : '';
  }

  /** For messages. */
  toString(): string {
    return this.proxy ? `${this.origin.host} (through the proxy ${this.proxy.host})` : this.origin.host;
  }

  async connect(call: Call): Promise<Connection> {
    if (!this.proxy || !isSecure(this.origin)) {
      return this.dial((address) => this.open(this.proxy ?? this.origin, address), call);
    }
    const socket = await this.tunnel(this.proxy, call);
    // Node offers `onread` only on a socket that it connects itself.
    return new Connection(({ onData }) => this.secure(this.origin, { socket }).on('data', onData));
  }

  private secure(url: URL, options: tls.ConnectionOptions): tls.TLSSocket {
    const [host, session] = [hostOf(url), this.sessions.get(url.host)];
    const servername = net.isIP(host) ? undefined : host;
    return tls
      .connect({ host, servername, secureContext: this.secureContext(), session, ...options })
      .on('session', (next: Buffer) => this.sessions.set(url.host, next))
      .on('error', () => this.sessions.delete(url.host));
  }

  private async dial(open: (address: string) => Connection, { signal }: Call): Promise<Connection> {
    try {
      return await this.dialler.dial(open, signal);
    } catch (error) {
      throw isStoreError(error) ? error : new ConnectionError(error as Error, false);
    }
  }

  private socketTo(url: URL, address: string, onread?: net.OnReadOpts): net.Socket {
    const options = { host: address, port: portOf(url), onread };
    return (isSecure(url) ? this.secure(url, options) : net.connect(options)).setNoDelay();
  }

  private open(url: URL, address: string): Connection {
    return new Connection((receiver) => this.socketTo(url, address, receiver));
  }

  private async tunnel(proxy: URL, { signal }: Call): Promise<net.Socket> {
    const authority = `${this.origin.hostname}:${portOf(this.origin)}`;
    const open = (address: string) => new Connection(({ onData }) => this.socketTo(proxy, address).on('data', onData));
    const connection = await this.dial(open, { signal });
    await connection.send({
      method: 'CONNECT',
      head: `CONNECT ${authority} HTTP/1.1\r\nhost: ${authority}\r\n${this.proxyHeaders}\r\n`,
      body: [],
      call: { signal },
      receive({ status }) {
        if (status < 300) return () => undefined;
        const message = `the proxy ${proxy.host} answered ${status} when asked for ${authority}`;
        throw new StoreError('unavailable', message, { retryable: status >= 500 });
      },
    });
    return connection.socket.removeAllListeners('data');
  }
}
