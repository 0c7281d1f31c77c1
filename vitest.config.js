import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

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

/** Until it has timed them, vitest starts the largest files first. These are small, and among the longest. */
const LONGEST = /\/(simulation|programs|browser|against\/command|vfs\/model)\.test\.ts$/;

/** The quick files come last, where they keep every worker busy until the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId, project }) => (LONGEST.test(moduleId) ? 0 : project.name === 'system' ? 1 : 2);
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

const project = (name, include) => ({
  test: {
    name,
    include,
    setupFiles: ['test/support/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // A loaded machine can stall for longer than the usual second.
    expect: { poll: { timeout: 10_000 } },
  },
});

// `vitest run --project quick` runs anywhere, with nothing installed but the npm packages.
export default defineConfig({
  test: {
    // Most tests wait for a server or a timer, so even two cores can run four files at once.
    maxWorkers: Math.max(4, availableParallelism() - 1),
    sequence: { sequencer: LongestFirst },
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
