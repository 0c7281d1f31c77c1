// Builds src/web/ into dist/web/ with Vite: `bucketmount/client`, `bucketmount/react` with its stylesheet, and the app
// that `bucketmount serve` serves. Declarations are `tsc`'s. Does nothing if the build is up to date.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { filesIn, isNewerThan, writeBundle } from './bundle-files.js';

const SOURCE = join(import.meta.dirname, '../src/web');
const OUTPUT = join(import.meta.dirname, '../dist/web');

const isCurrent = () => isNewerThan(OUTPUT, [import.meta.filename, ...filesIn(SOURCE)]);

/** The libraries' own `use client` directives are dropped, and one at the top of the entry stands for them. */
const checks = { moduleLevelDirective: false };

/** Everything but React is bundled, so that installing the package for a mount brings no UI library. */
const LIBRARY = {
  root: SOURCE,
  build: {
    lib: {
      entry: { 'client/index': 'client/index.ts', 'react/index': 'react/index.ts', 'react/styles': 'react/styles.css' },
      formats: ['es'],
    },
    cssCodeSplit: true,
    minify: false,
    rolldownOptions: {
      checks,
      external: /^react(-dom)?(\/|$)/,
      output: {
        chunkFileNames: '[name].js',
        banner: ({ name }) => (name === 'react/index' ? "'use client';" : ''),
      },
    },
  },
};

const APP = {
  root: join(SOURCE, 'app'),
  base: './',
  // The page's content security policy allows no inline script, and no `data:` URL is needed.
  build: { assetsInlineLimit: 0, modulePreload: false, chunkSizeWarningLimit: 1000, rolldownOptions: { checks } },
};

async function compile({ build: options, ...config }) {
  const { build } = await import('vite');
  const shared = { configFile: false, envDir: false, publicDir: false, logLevel: 'warn' };
  const results = await build({ ...shared, ...config, build: { ...options, write: false } });
  return [results].flat().flatMap(({ output }) => output);
}

/** In a process of its own, because Vite sets NODE_ENV, and follows the one that a test runner has set. */
export function buildWeb() {
  if (!isCurrent()) execFileSync(process.execPath, [import.meta.filename], { stdio: 'inherit' });
}

if (process.argv[1] === import.meta.filename && !isCurrent()) {
  process.env.NODE_ENV = 'production';
  const library = await compile(LIBRARY);
  const app = (await compile(APP)).map(({ fileName, code, source, moduleIds }) => {
    return { fileName: `app/${fileName}`, code, source, moduleIds };
  });
  writeBundle(OUTPUT, [...library, ...app], /\.(js|css|svg)$/);
}
