/** Delays are rounded up to a multiple of this many milliseconds, so that changes made close together are batched. */
const GRANULARITY = 50;

interface Slot<T> {
  due: number;
  items: Set<T>;
  timer: NodeJS.Timeout;
}

/** Items that wait for their time. Those that are due together share a timer. */
export class Delays<T> {
  private readonly slots = new Map<number, Slot<T>>();
  private readonly slotOf = new Map<T, Slot<T>>();

  constructor(private readonly onDue: (item: T) => void) {}

  has(item: T): boolean {
    return this.slotOf.has(item);
  }

  items(): Iterable<T> {
    return this.slotOf.keys();
  }

  /** An item that is already due sooner keeps its time. */
  add(item: T, delay: number): void {
    const now = performance.now();
    const due = Math.ceil((now + delay) / GRANULARITY) * GRANULARITY;
    if ((this.slotOf.get(item)?.due ?? Infinity) <= due) return;
    this.delete(item);
    const slot: Slot<T> = this.slots.get(due) ?? {
      due,
      items: new Set(),
      timer: setTimeout(() => this.release(slot), due - now),
    };
    slot.items.add(item);
    this.slots.set(due, slot);
    this.slotOf.set(item, slot);
  }

  delete(item: T): void {
    const slot = this.slotOf.get(item);
    if (!slot) return;
    this.slotOf.delete(item);
    slot.items.delete(item);
    if (slot.items.size > 0) return;
    clearTimeout(slot.timer);
    this.slots.delete(slot.due);
  }

  private release({ items }: Slot<T>): void {
    for (const item of [...items]) {
      this.delete(item);
      this.onDue(item);
    }
  }
}
