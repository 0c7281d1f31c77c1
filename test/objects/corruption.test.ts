// A download that is damaged between a real server and a command is refused.
import { readdirSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { noise } from '../store/helpers.js';
import { available, createBucket } from '../support/buckets.js';
import { cli } from '../support/cli.js';
import { startFaultProxy } from '../support/fault-proxy.js';
import { complaint, directoryWith, filesIn, lines, nameStores } from './commands.js';

const MISMATCH = /the bytes that arrived do not match the store's \w+ checksum/;
const isDownload = ({ method, key, query }) => method === 'GET' && key.endsWith('file') && !query.has('fields');

for (const server of ['minio', 'fake-gcs', 'azurite']) {
  describe.skipIf(!(await available(server)))(`a corrupted download from ${server}`, () => {
    test('replaces no file, reaches no other store, and removes no source', async () => {
      const [bucket, other] = await Promise.all([createBucket(server), createBucket('local')]);
      const { origin } = new URL(bucket.options.endpoint);
      const proxy = await startFaultProxy(origin);
      onTestFinished(() => proxy.close());
      const endpoint = bucket.options.endpoint.replace(origin, proxy.endpoint);
      nameStores({ store: { ...bucket, options: { ...bucket.options, endpoint } }, other });
      const bytes = noise(50_000).toString('hex');
      await lines('cp', `${directoryWith({ file: bytes })}/file`, 'store:d/');
      const to = directoryWith({ file: 'old', extra: 'kept' });

      const isBytes = (request) =>
        isDownload(request) && (server !== 'fake-gcs' || request.query.get('alt') === 'media');
      proxy.inject('corrupt', { when: isBytes });
      expect(await complaint('cp', 'store:d/file', to)).toMatch(MISMATCH);
      expect(await complaint('sync', 'store:d', to, '--delete')).toMatch(MISMATCH);
      expect(await complaint('mv', 'store:d/file', 'other:')).toMatch(MISMATCH);
      expect(await complaint('cat', 'store:d/file')).toMatch(MISMATCH);
      if (server === 'minio') {
        expect(await cli(['cp', 'store:d/file', to])).toMatchObject({
          code: 1,
          stderr: expect.stringMatching(MISMATCH),
        });
      }
      expect([filesIn(to), readdirSync(to).length]).toEqual([{ file: 'old', extra: 'kept' }, 2]);
      expect([await bucket.client.keys('d/f'), await other.client.keys()]).toEqual([['d/file'], []]);

      proxy.heal();
      await lines('cp', 'store:d/file', to);
      expect(filesIn(to).file).toBe(bytes);
    });
  });
}
