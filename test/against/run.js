// `scripts/test --against URL [options]`: the driver contract and a short mount test on any store, with the caller's
// own credentials. The tests run in a child, so that this process can clean up after them however they end.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseCommandLine } from '../../dist/cli/parse.js';
import { loadConfig } from '../../dist/config/config.js';
import { MOUNT_OPTIONS, STORE_OPTIONS } from '../../dist/config/options.js';
import { failureOf } from '../../dist/daemon/failure.js';
import { parseSource } from '../../dist/store/source.js';
import { createScratch } from './scratch.js';
import { WorkDirectory } from './work-directory.js';

const VITEST = join(import.meta.dirname, '../../node_modules/vitest/vitest.mjs');

const COMMAND = {
  name: 'test',
  summary: 'Test a store, under a scratch prefix',
  operands: { url: 'The store, such as s3://bucket/prefix' },
  options: { Store: STORE_OPTIONS, Mount: { fuse: MOUNT_OPTIONS.fuse } },
};

const say = (text) => console.error(`==> ${text}`);

/** The test in progress is left to finish: killed, it could have begun an upload whose id nobody has. */
function stopOnSignals(work) {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      say('Stopping after the test in progress, and then cleaning up');
      work.requestStop();
    });
  }
  // A closed terminal or pipe must not end the clean-up.
  process.stderr.on('error', () => work.requestStop());
}

async function runTests(plan) {
  const child = spawn(process.execPath, [VITEST, 'run', '--config', join(import.meta.dirname, 'vitest.config.js')], {
    env: { ...process.env, TEST_AGAINST: JSON.stringify(plan) },
    stdio: ['ignore', 'inherit', 'inherit'],
    // Out of reach of the terminal's Ctrl-C.
    detached: true,
  });
  const [code] = await once(child, 'exit');
  return code === 0;
}

async function testStore([url = '', ...flags], work) {
  parseSource(url);
  const invocation = parseCommandLine([COMMAND.name, url, ...flags], [COMMAND]);
  if (!invocation) return true;
  const config = await loadConfig(invocation.common);
  const scratch = await createScratch(config.resolveStore(url, invocation.options));
  say(`Testing in ${scratch.label}`);
  try {
    return await runTests({ spec: scratch.spec, flags, plugins: config.plugins, workPath: work.path });
  } finally {
    await scratch.remove(work.uploads());
    say(`Removed ${scratch.label}`);
  }
}

const work = new WorkDirectory(fs.mkdtempSync(join(tmpdir(), 'bucketmount-against-')));
stopOnSignals(work);
try {
  const passed = await testStore(process.argv.slice(2), work);
  process.exitCode = work.isStopping ? 130 : passed ? 0 : 1;
} catch (error) {
  const { message, stack } = failureOf(error);
  console.error(`scripts/test: ${stack ?? message}`);
  process.exitCode = 1;
}
fs.rmSync(work.path, { recursive: true, force: true });
// An SDK's idle connections would keep the process alive.
process.exit();
