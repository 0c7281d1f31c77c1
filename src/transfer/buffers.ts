// What uploads need of the memory budget and the block cache, which lie above them.
import type { ObjectRef } from '../store/driver.js';

export interface Lent {
  chunks: Uint8Array[];
  release(): void;
}

export interface Scratch extends Lent {
  /** In place of `release`: the chunks are the whole of this object, and may serve its readers. */
  keepAs(object: ObjectRef): void;
}

export interface Buffers {
  /** Waits until the budget has room. */
  borrow(size: number): Promise<Scratch>;
  read(object: ObjectRef, offset: number, length: number): Promise<Lent>;
}
