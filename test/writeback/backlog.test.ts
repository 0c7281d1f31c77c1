// Work and failures that pile up by the thousand.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createMemoryDriver } from '../../src/drivers/memory.js';
import { StoreError } from '../../src/store/errors.js';
import { forwardTo } from '../../src/store/wrappers/forward.js';
import { deferred } from '../../src/support/promises.js';
import { bytesAt, Client, keysIn } from '../vfs/client.js';

function descriptorsBelow(directory) {
  const targets = fs.readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
  return targets.filter((path) => fs.existsSync(path) && fs.readlinkSync(path).startsWith(directory)).length;
}

test.runIf(process.platform === 'linux')(
  'appends in an outage keep few files and descriptors, and all arrive',
  async () => {
    const APPENDS = 2000;
    const bucket = createMemoryDriver();
    const outage = deferred();
    const put = (...request) => outage.promise.then(() => bucket.put(...request));
    const client = await Client.open({ ...forwardTo(bucket), put }, { writeBack: true });
    const staging = join(client.settings.stateDir, 'journal-1/staging');

    let text = 'first\n';
    try {
      await client.writeFile('log', text);
      for (let n = 1; n <= APPENDS; n++) {
        const handle = await client.open('log', { write: true });
        await client.fs.write(handle, text.length, Buffer.from(`line ${n}\n`));
        await client.close(handle);
        text += `line ${n}\n`;
        if (n % 500 > 0) continue;
        // Files are removed in the background.
        const most = () => Math.max(fs.readdirSync(staging).length, descriptorsBelow(staging));
        await expect.poll(most, { timeout: 10_000 }).toBeLessThanOrEqual(2 * Math.log2(n));
      }
      expect(await client.readText('log')).toBe(text);
      expect(await keysIn(bucket)).toEqual([]);
    } finally {
      outage.resolve();
    }
    expect(await client.sync()).toEqual({ unsent: [], failed: [] });
    expect(String(await bytesAt(bucket, 'log'))).toBe(text);
  },
);

test('every one of more than a thousand failures is named, once', async () => {
  const put = () => Promise.reject(new StoreError('denied', 'denied'));
  const client = await Client.open({ ...forwardTo(createMemoryDriver()), put }, { writeBack: true });
  const names = Array.from({ length: 1100 }, (_, n) => `file-${n}`).sort();
  for (const name of names) await client.writeFile(name, name);

  const { unsent, failed } = await client.sync();
  expect([unsent, failed.map(({ path }) => path).sort()]).toEqual([[], names]);
  for (const { path, reason } of failed) {
    expect(fs.readFileSync(join(/kept in (.*)/.exec(reason)[1], '1', path), 'utf8')).toBe(path);
  }
  await client.restart();
  expect(await client.sync()).toEqual({ unsent: [], failed: [] });
});
