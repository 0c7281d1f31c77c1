import type { OnReadOpts } from 'node:net';
import { KiB } from '../../support/units.js';

/** Sockets read into this by default. Its bytes are consumed before the next read, and it stays in the processor's cache. */
const SHARED = Buffer.allocUnsafeSlow(256 * KiB);

/**
 * Chooses where a socket's reads go. Bytes that go straight to their destination are not copied again, and are reported
 * together, where TLS would report each record of 16 KiB.
 */
export class Receiver implements OnReadOpts {
  /** The part of the destination that has not been reported, of which `filled` bytes have arrived. */
  private destination: Buffer | undefined;
  private filled = 0;
  private reporting: NodeJS.Immediate | undefined;

  constructor(
    readonly onData: (bytes: Buffer) => void,
    /** Asked after `onData`. What it returns must stay valid until it is full or the socket is destroyed. */
    private readonly nextDestination: () => Buffer | undefined,
  ) {}

  readonly buffer = (): Buffer => this.destination?.subarray(this.filled) ?? SHARED;

  readonly callback = (length: number): boolean => {
    if (this.destination && (this.filled += length) < this.destination.length) {
      this.reporting ??= setImmediate(this.flush);
      return true;
    }
    const bytes = this.destination ?? SHARED.subarray(0, length);
    this.filled = 0;
    this.onData(bytes);
    this.destination = this.nextDestination();
    return true;
  };

  /** Reports what has arrived. The socket already holds the rest of the destination for its next read. */
  readonly flush = (): void => {
    const { destination, filled } = this;
    this.reporting = undefined;
    if (!destination || filled === 0) return;
    [this.destination, this.filled] = [destination.subarray(filled), 0];
    this.onData(destination.subarray(0, filled));
  };
}
