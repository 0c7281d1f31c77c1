// For run.js. Unlike the project's own settings, these start no server and leave the caller's credentials in place.
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    root: join(import.meta.dirname, '../..'),
    include: ['test/against/{contract,mount}.js'],
    reporters: ['verbose'],
    fileParallelism: false,
    cache: false,
    testTimeout: 600_000,
    hookTimeout: 120_000,
    // Node loads the product itself, so that a plugin registers with the same copy.
    server: { deps: { external: [/\/dist\//] } },
  },
});
