// Bundles the command line and the daemon from dist/ into dist/bundle/, for bin/load.js. Unbundled, a command spends
// most of its time finding and compiling some 300 modules. Does nothing if the bundle is up to date.
import { isBuiltin } from 'node:module';
import { join, relative } from 'node:path';
import { filesIn, isNewerThan, writeBundle } from './bundle-files.js';

const ROOT = join(import.meta.dirname, '..');
const DIST = join(ROOT, 'dist');
const BUNDLE = join(DIST, 'bundle');

/** Native addons, and packages that few commands load. */
const EXTERNAL =
  /^(better-sqlite3|koffi|@node-rs\/.*|@azure\/.*|@google-cloud\/.*|hash-wasm|https-proxy-agent|pino-pretty|prom-client)$/;

/** What a bundler cannot follow, and what to put in its place. */
const REWRITES = {
  'config/plugins.js': [['await import(', 'await module.import(']],
  // The same build that the library, a plugin or an `--import` hook gets.
  'drivers/azure/entra.js': [['await import(', 'await module.import(']],
  'drivers/s3/sdk.js': [
    [/^const require = .*/m, ''],
    [/^export const sdk = .*/m, "export * as sdk from '@aws-sdk/client-s3';"],
    [/^const sharedConfig = .*/m, "import * as sharedConfig from '@smithy/core/config';"],
  ],
};

const rewrite = {
  name: 'rewrite',
  transform(code, id) {
    if (!id.startsWith(`${DIST}/`)) return undefined;
    for (const [from, to] of REWRITES[relative(DIST, id)] ?? []) {
      const rewritten = code.replace(from, to);
      if (rewritten === code) this.error(`${id} no longer holds ${from}`);
      code = rewritten;
    }
    // Each module keeps the URL that it has in dist/, so paths relative to it hold.
    const url = `require('node:url').pathToFileURL(__dirname + ${JSON.stringify(`/${relative(BUNDLE, id)}`)}).href`;
    return code.replaceAll('import.meta.url', url);
  },
};

/** Where the object literals are that start with a spread, and have more after it. */
function* extendedSpreads(node) {
  const { type, properties, start } = node;
  if (type === 'ObjectExpression' && properties.length > 1 && properties[0].type === 'SpreadElement') yield start;
  for (const child of Object.values(node)) if (child && typeof child === 'object') yield* extendedSpreads(child);
}

/**
 * V8 builds `{ ...a, b }` from a clone of `a`, and in Node 20 each clone that gains a property gets a new hidden class,
 * which defeats the inline caches of all code that reads it. Naming the usual prototype first gives the same object
 * without the clone.
 */
const stableShapes = {
  name: 'stable-shapes',
  transform(code, id) {
    if (!id.startsWith(`${DIST}/`) || !code.includes('...')) return undefined;
    const starts = [...extendedSpreads(this.parse(code))].sort((a, b) => b - a);
    return starts.reduce((text, at) => `${text.slice(0, at)}{ __proto__: Object.prototype,${text.slice(at + 1)}`, code);
  },
};

/** Packages that build large tables as they load, each with the functions that are used. They load at the first call. */
const DEFERRED = new Map([
  ['mime-types', ['lookup', 'extension']],
  ['string-width', ['default']],
]);

const defer = {
  name: 'defer',
  async resolveId(name, importer) {
    if (!DEFERRED.has(name)) return undefined;
    return `\0deferred:${DEFERRED.get(name)}:${(await this.resolve(name, importer)).id}`;
  },
  load(id) {
    const [, names, path] = /^\0deferred:([\w,]+):(.*)/.exec(id) ?? [];
    if (!path) return undefined;
    const stub = (name) =>
      `const _${name} = (...args) => require(${JSON.stringify(path)}).${name}(...args); export { _${name} as ${name} };`;
    return names.split(',').map(stub).join('\n');
  },
};

function isCurrent() {
  const modules = filesIn(DIST).filter((path) => /^(?!web\/|library\/contract\/).*\.js$/.test(relative(DIST, path)));
  return isNewerThan(BUNDLE, [import.meta.filename, ...modules]);
}

export async function bundle() {
  if (isCurrent()) return;
  const { build } = await import('rolldown');
  const { output } = await build({
    cwd: ROOT,
    input: { cli: 'dist/cli/main.js', daemon: 'dist/daemon/main.js' },
    platform: 'node',
    external: (name) => isBuiltin(name) || EXTERNAL.test(name),
    // The AWS SDK's ES modules, from which the commands that we never send can be dropped.
    resolve: { mainFields: ['module', 'main'], conditionNames: ['module', 'node', 'default'] },
    plugins: [rewrite, stableShapes, defer],
    // Only yargs' `extends`, which we do not use, needs it.
    transform: { define: { 'import.meta.resolve': 'undefined' } },
    write: false,
    output: {
      format: 'cjs',
      strict: true,
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name].cjs',
      dynamicImportInCjs: false,
      // The SDK and our errors read the names of classes.
      keepNames: true,
      comments: { legal: true, annotation: false, jsdoc: false },
    },
  });
  writeBundle(BUNDLE, output, /\.cjs$/);
}

if (process.argv[1] === import.meta.filename) await bundle();
