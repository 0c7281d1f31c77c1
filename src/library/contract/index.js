// What every driver must do, as `openStore` gives it. The cases follow the capabilities that it declares.
//
// `open` is called once, and gives an empty store, or `{ driver, seed }` for one. `seed(key, bytes)` stores an object without
// the driver; a writable store may leave it out. Each case works in a directory of its own.
import { afterAll, beforeAll, beforeEach, describe } from 'vitest';
import { readCases } from './read.js';
import { uploadCases } from './upload.js';
import { writeCases } from './write.js';
import { put } from './helpers.js';

function contract(name, open, suites) {
  describe(`driver contract: ${name}`, () => {
    const subject = {};
    let cases = 0;
    beforeAll(async () => {
      const { driver, seed = (key, bytes) => put(driver, key, bytes) } = await open();
      Object.assign(subject, { driver, seed: (key, bytes) => seed(key, Buffer.from(bytes)) });
    });
    beforeEach(() => {
      subject.dir = `case-${++cases}/`;
    });
    afterAll(() => subject.driver?.close());
    for (const suite of suites) suite(subject);
  });
}

export const driverContract = (name, open) => contract(name, open, [readCases, writeCases, uploadCases]);

/** The half that a read-only store can pass. */
export const readContract = (name, open) => contract(name, open, [readCases]);
