import { driverContract } from '../../src/library/contract/index.js';
import { spec, work } from './plan.js';
import { open } from './scratch.js';

driverContract('the store', async () => {
  const { driver } = await open(spec);
  async function beginUpload(...args) {
    const upload = await driver.beginUpload(...args);
    work.noteUpload(upload);
    return upload;
  }
  // A driver may learn of its store and change its capabilities, so this is no copy.
  return { driver: new Proxy(driver, { get: (_, name) => (name === 'beginUpload' ? beginUpload : driver[name]) }) };
});
