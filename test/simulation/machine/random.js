/** A stream of chance from one seed (SplitMix32). */
export class Random {
  #state;

  constructor(seed) {
    this.#state = seed;
  }

  /** As Math.random. */
  next() {
    let value = (this.#state = (this.#state + 0x9e3779b9) | 0);
    value = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
    value = Math.imul(value ^ (value >>> 15), 0x735a2d97);
    return ((value ^ (value >>> 15)) >>> 0) / 2 ** 32;
  }

  below(limit) {
    return Math.floor(this.next() * limit);
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** None is zero, so they cannot be taken for a hole. */
  bytes(length) {
    const bytes = Buffer.allocUnsafe(length);
    for (let index = 0; index < length; index++) bytes[index] = 1 + this.below(255);
    return bytes;
  }
}
