import { describe, expect, test } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { contents, kindOf, put } from '../store/helpers.js';
import { bucket, mirrorOf, poolOf } from './stores.js';

const OPTIONS = { details: { headers: {}, metadata: {} } };

function refusingFinalDots() {
  function validate(key) {
    if (key.endsWith('.')) throw new StoreError('invalid', 'a name cannot end in a dot');
  }
  return Object.assign(bucket(), { validate });
}

describe.for([
  ['mirror', (...members) => mirrorOf(...members)],
  ['pool', (...members) => poolOf(members)],
])('on a %s, a name that one member cannot hold', ([, layerOf]) => {
  test('is refused for a new file, however it is written', async () => {
    const lenient = bucket();
    const { driver } = layerOf(lenient, refusingFinalDots());
    // A pool would choose its member at random.
    await put(lenient.direct, 'source', 'x');
    const source = await driver.head('source');
    expect(await kindOf(put(driver, 'odd.', 'x'))).toBe('invalid');
    expect(await kindOf(driver.copy(source, 'odd.', {}))).toBe('invalid');
    expect(await kindOf(driver.beginUpload('odd.', OPTIONS))).toBe('invalid');
    expect(await lenient.files()).toEqual(['source']);
  });

  test('stays writable where the file exists', async () => {
    const lenient = bucket();
    await put(lenient.direct, 'odd.', 'old');
    await put(layerOf(lenient, refusingFinalDots()).driver, 'odd.', 'new');
    expect(String(await contents(lenient.direct, 'odd.'))).toBe('new');
  });
});
