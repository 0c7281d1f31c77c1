// The memory that uploads use. On a mount the block cache implements this; other callers bring their own budget.
import type { ObjectRef } from '../store/driver.js';
import type { Span } from '../support/ranges.js';

/** Borrowed memory, valid until `release`. */
export interface BorrowedBuffer {
  chunks: Uint8Array[];
  release(): void;
}

/** A borrowed buffer for the caller to fill. */
export interface WritableBuffer extends BorrowedBuffer {
  /** Call instead of `release` when the chunks hold all of `object`, so that they can be cached for reads. */
  keepAs(object: ObjectRef): void;
}

export interface Buffers {
  /** Waits until `size` bytes are free in the memory budget. */
  borrow(size: number): Promise<WritableBuffer>;
  read(object: ObjectRef, offset: number, length: number): Promise<BorrowedBuffer>;
  /** `to` was just stored as `from` with more bytes, which `fill` gives. A cache keeps them for the next append. */
  keepTail?(from: ObjectRef, to: ObjectRef, fill: (span: Span, chunks: Uint8Array[]) => Promise<void>): Promise<void>;
}
