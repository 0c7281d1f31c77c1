/** Hands out units in order of arrival. A request for more than there is gets all of it, alone. */
export class Semaphore {
  private used = 0;
  private readonly waiting = new Set<{ units: number; admit: () => void }>();

  constructor(public capacity: number) {}

  /** Takes the units only if that needs no wait. */
  tryAcquire(units = 1): boolean {
    const isFree = this.waiting.size === 0 && this.fits(units);
    if (isFree) this.used += units;
    return isFree;
  }

  async acquire(units = 1): Promise<void> {
    if (!this.tryAcquire(units)) await new Promise<void>((admit) => this.waiting.add({ units, admit }));
  }

  release(units = 1): void {
    this.used -= units;
    for (const waiter of this.waiting) {
      if (!this.fits(waiter.units)) return;
      this.waiting.delete(waiter);
      this.used += waiter.units;
      waiter.admit();
    }
  }

  async run<T>(task: () => Promise<T>, units = 1): Promise<T> {
    await this.acquire(units);
    try {
      return await task();
    } finally {
      this.release(units);
    }
  }

  private fits(units: number): boolean {
    return this.used === 0 || this.used + units <= this.capacity;
  }
}
