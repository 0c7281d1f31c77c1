import { deferred, type Deferred } from '../../support/promises.js';
import type { BufferPool } from '../memory.js';

/** One block of one version of an object. Its buffer returns to the pool when its last holder lets go. */
export class Block {
  private state: 'arriving' | 'whole' | Error = 'arriving';
  private arrival: Deferred<undefined> | undefined;
  private holders = 0;

  constructor(
    readonly size: number,
    private readonly pool: BufferPool,
    private buffer?: Uint8Array,
  ) {}

  /** Taken from the pool at first use, so that a block uses no memory until its bytes arrive. */
  get bytes(): Uint8Array {
    return (this.buffer ??= this.pool.take(this.size));
  }

  get isWhole(): boolean {
    return this.state === 'whole';
  }

  /** Whether a reader is waiting for it. */
  get isAwaited(): boolean {
    return this.arrival !== undefined;
  }

  async arrived(): Promise<void> {
    if (this.state === 'arriving') await (this.arrival ??= deferred()).promise;
    if (this.state instanceof Error) throw this.state;
  }

  settle(error?: Error): void {
    this.state = error ?? 'whole';
    this.arrival?.resolve(undefined);
    this.arrival = undefined;
  }

  retain(): this {
    this.holders++;
    return this;
  }

  release(): void {
    if (--this.holders === 0 && this.buffer) this.pool.give(this.buffer);
  }
}
