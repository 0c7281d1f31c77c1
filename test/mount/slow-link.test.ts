// A short run of scripts/slow-link. It checks what was sent and stored, and leaves the time to the long run.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runOrThrow } from '../support/cli.js';
import '../support/mount.js';

const SCRIPT = join(import.meta.dirname, '../../scripts/slow-link');
const SHAPE = 'ip tuntap add probe mode tun && tc qdisc add dev probe root tbf rate 1mbit burst 16k latency 1s';
const canShape = spawnSync('unshare', ['--net', 'sh', '-c', SHAPE]).status === 0;

test('uploads that share a slow link for longer than the timeout are each sent once', async ({ skip }) => {
  skip(!canShape, 'it needs a network namespace, /dev/net/tun, ip and tc');
  const args = '--megabits 4 --round-trip 40 --files 24 --kib 160 --timeout 6s --json'.split(' ');
  const found = JSON.parse(await runOrThrow(SCRIPT, args, { env: { VITEST: '' } }));
  expect(found).toMatchObject({ stored: 24 });
  expect(found.uploadedTwice).toBeLessThanOrEqual(0.05);
  expect(found.listings).toBeGreaterThan(1);
});
