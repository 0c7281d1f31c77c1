// Simulated time. Events run one at a time, in the order of their times and then of their making, and all promises
// settle between two events. So a run depends on nothing but its seed.

const EPOCH = Date.UTC(2030, 0, 1);
const precedes = (a, b) => a.time < b.time || (a.time === b.time && a.order < b.order);

export class Clock {
  /** In milliseconds. */
  now = 0;
  /** The next event is the last. */
  #events = [];
  #made = 0;

  get date() {
    return EPOCH + Math.floor(this.now);
  }

  /** Returns the event, for `cancel`. */
  after(delay, action) {
    const event = { time: this.now + delay, order: this.#made++, action };
    this.#events.splice(this.#events.findLastIndex((other) => precedes(event, other)) + 1, 0, event);
    return event;
  }

  cancel(event) {
    const index = this.#events.lastIndexOf(event);
    if (index >= 0) this.#events.splice(index, 1);
  }

  sleep(time) {
    return new Promise((wake) => this.after(time, wake));
  }

  /** Runs events until the work has settled. */
  run(work) {
    return new Promise((resolve, reject) => {
      let isOver = false;
      work.finally(() => (isOver = true)).then(resolve, reject);
      const turn = () => {
        if (isOver) return;
        const event = this.#events.pop();
        if (!event) return reject(new Error('everything is waiting, and nothing is left to happen'));
        this.now = event.time;
        try {
          event.action();
          setImmediate(turn);
        } catch (error) {
          reject(error);
        }
      };
      setImmediate(turn);
    });
  }
}
