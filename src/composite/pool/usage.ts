import type { Driver } from '../../store/driver.js';

/** In milliseconds. A count lists the whole member, and is how deletions and other machines' writes come to be known. */
const RECOUNT_AFTER = 3_600_000;

/** How many bytes a member stores: the last count, and what has been written since. */
export class Usage {
  bytes = 0;
  private countedAt = -Infinity;
  private counting: Promise<void> | undefined;
  private readonly closing = new AbortController();

  constructor(private readonly store: Driver) {}

  add(bytes: number): void {
    this.bytes += bytes;
  }

  /** Resolves when a recent enough count has ended, or failed. */
  refresh(): Promise<void> {
    if (!this.counting || performance.now() - this.countedAt > RECOUNT_AFTER) {
      this.countedAt = performance.now();
      this.counting = this.count().catch(() => void (this.counting = undefined));
    }
    return this.counting;
  }

  close(): void {
    this.closing.abort();
  }

  private async count(): Promise<void> {
    let [total, cursor]: [number, string | undefined] = [0, undefined];
    do {
      const page = await this.store.list({ prefix: '', recursive: true, cursor }, { signal: this.closing.signal });
      total += page.objects.reduce((sum, { size }) => sum + size, 0);
      // What has been counted so far is a better guess than nothing.
      this.bytes = Math.max(this.bytes, total);
      cursor = page.cursor;
    } while (cursor !== undefined);
    this.bytes = total;
  }
}
