import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

const testFiles = readdirSync(join(import.meta.dirname, 'test'), { recursive: true })
  .filter((file) => file.endsWith('.test.ts'))
  .map((file) => `test/${file}`);

/** By their paths: the tests with mounts or a browser, and those that take more than a few seconds. */
const LONG =
  /^test\/(mount\/|fuse\/|browser\/|simulation\/|package\/(package|shell)|vfs\/model|writeback\/backlog|composite\/|server\/|library\/)/;

/** A test is not quick if it is long, or imports the helpers for servers and FUSE. */
function needsSystem(file) {
  const source = readFileSync(join(import.meta.dirname, file), 'utf8');
  return LONG.test(file) || /from '[./]+\/support\/(servers\/|buckets|mount)/.test(source);
}

const project = (name, include) => ({
  test: { name, include, setupFiles: ['test/support/setup.js'], testTimeout: 60_000, hookTimeout: 120_000 },
});

// `vitest run --project quick` runs anywhere, with nothing installed but the npm packages.
export default defineConfig({
  test: {
    // Most tests wait for a server or a timer, so even two cores can run three files at once.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    globalSetup: ['test/support/global-setup.js'],
    projects: [
      project(
        'quick',
        testFiles.filter((file) => !needsSystem(file)),
      ),
      project('system', testFiles.filter(needsSystem)),
    ],
  },
});
