// Connects to the first of a host's addresses that answers (RFC 8305). Node's own version abandons each attempt when it
// starts the next, so it never connects over a round trip of more than 250 ms unless the last address works.
import dns, { type LookupAddress } from 'node:dns';
import net, { type Socket } from 'node:net';
import { cancelled, unlessAborted } from '../../store/errors.js';

/** How long an attempt has to itself, in milliseconds. */
const HEAD_START = 250;

function lookUp(host: string): Promise<LookupAddress[]> {
  return new Promise((resolve, reject) => {
    dns.lookup(host, { all: true, hints: dns.ADDRCONFIG }, (error, found) => (error ? reject(error) : resolve(found)));
  });
}

/** The addresses with their families in turn, starting with `first`. */
function interleave(addresses: LookupAddress[], first = addresses[0]?.family): LookupAddress[] {
  const preferred = addresses.filter(({ family }) => family === first);
  const others = addresses.filter(({ family }) => family !== first);
  return [...preferred.flatMap((address) => [address, ...others.splice(0, 1)]), ...others];
}

export class Dialler {
  /** The family that won last, so that a dead one delays only the first connections. */
  private family: number | undefined;

  constructor(private readonly host: string) {}

  /** `open` starts an attempt. The winner is returned as soon as TCP has connected, and the others are destroyed. */
  async dial<T extends { socket: Socket }>(open: (address: string) => T, signal: AbortSignal | undefined): Promise<T> {
    if (net.isIP(this.host)) return open(this.host);
    const untried = interleave(await unlessAborted(() => lookUp(this.host), signal), this.family);
    if (signal?.aborted) throw cancelled();

    const racing = new Set<Socket>();
    let timer: NodeJS.Timeout | undefined;
    return new Promise((resolve, reject) => {
      const stop = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        for (const socket of racing) socket.destroy();
        racing.clear();
      };
      const fail = (error: Error) => {
        stop();
        reject(error);
      };
      const abort = () => fail(cancelled());
      const start = ({ address, family }: LookupAddress) => {
        const attempt = open(address);
        const { socket } = attempt;
        racing.add(socket);
        socket.once('connect', () => {
          racing.delete(socket);
          this.family = family;
          stop();
          resolve(attempt);
        });
        socket.on('error', (error) => racing.delete(socket) && advance(error));
      };
      const advance = (error?: Error) => {
        clearTimeout(timer);
        const next = untried.shift();
        if (next) {
          timer = setTimeout(advance, HEAD_START);
          start(next);
        } else if (racing.size === 0) fail(error ?? new Error('it has no address'));
      };
      signal?.addEventListener('abort', abort);
      advance();
    });
  }
}
