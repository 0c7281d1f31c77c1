import { LRUCache } from 'lru-cache';
import type { ByteRange, Call, Driver, ObjectRef, Sink } from '../../store/driver.js';

/** One read, which may begin on one copy of an object and end on another. */
export class ResumableRead {
  private received = 0;

  constructor(
    private readonly range: ByteRange,
    private readonly sink: Sink,
    private readonly call: Call | undefined,
  ) {}

  async from(store: Driver, object: ObjectRef): Promise<void> {
    const { offset, length } = this.range;
    if (this.received === length) return;
    const counted = (chunk: Uint8Array) => {
      this.sink(chunk);
      this.received += chunk.length;
    };
    await store.read(object, { offset: offset + this.received, length: length - this.received }, counted, this.call);
  }
}

/** Where the bytes of a version were last found, so that a long read looks for them once. */
export class ReadRedirects {
  private readonly known = new LRUCache<string, ObjectRef>({ max: 1000 });

  get({ key, version }: ObjectRef): ObjectRef | undefined {
    return this.known.get(`${version}\n${key}`);
  }

  set({ key, version }: ObjectRef, to: ObjectRef | undefined): void {
    this.known.set(`${version}\n${key}`, to);
  }
}
