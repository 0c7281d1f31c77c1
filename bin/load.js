// Loads the chunks that scripts/bundle.js wrote, as `require` would, but through the code cache.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { compile } = require('./code-cache.js');
const { tuneSoon } = require('./compiler.js');

const BUNDLE = join(__dirname, '../dist/bundle');

const requireFromChunk = (name) => (name.startsWith('./') ? load(name) : require(name));

function load(chunk) {
  const filename = join(BUNDLE, chunk);
  if (require.cache[filename]) return require.cache[filename].exports;
  // `import()` does not work in a script that came from the cache, so a chunk borrows ours.
  const module = { exports: {}, import: (url) => import(url) };
  const source = `(function (exports, require, module, __filename, __dirname) {${readFileSync(filename, 'utf8')}\n})`;
  const run = compile(source, filename).runInThisContext();
  require.cache[filename] = module;
  try {
    run.call(module.exports, module.exports, requireFromChunk, module, filename, BUNDLE);
  } catch (error) {
    delete require.cache[filename];
    throw error;
  }
  return module.exports;
}

tuneSoon();

module.exports = { BUNDLE, load };
