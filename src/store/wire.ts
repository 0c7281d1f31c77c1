// What the HTTP client tells the wrappers beyond `onProgress`. A driver need only pass its call on.
import type { Call } from './driver.js';

export interface WireCall extends Call {
  /** The peer has acknowledged this many more bytes of an upload. A request that ends quickly may report none. */
  onSent?: (bytes: number) => void;
  /** The store asks for a pause of this many milliseconds before the next attempt. */
  onRetryAfter?: (pause: number) => void;
  /**
   * Asked after a read's sink has taken `chunk`. Returns the memory that the sink would copy the next bytes to, so that
   * they can be received there. They are still passed to the sink.
   */
  destinationAfter?: (chunk: Uint8Array) => Uint8Array | undefined;
}

/** The reason on the signal of an attempt that is aborted because nothing moved. */
export const STALLED = Symbol('stalled');
