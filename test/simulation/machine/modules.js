// Loads the product's source into a simulated process. Each process gets its own instance of every module, with its own
// clock, chance and disk in place of Node's, so the product needs no hooks and a kill loses what a real one would.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction } from 'node:vm';

const SOURCE = join(import.meta.dirname, '../../../src');
const realRequire = createRequire(import.meta.url);
const CACHE = join(SOURCE, '../node_modules/.cache/simulation');
const LARGEST_CACHE = 200;

/** The globals that a process replaces. */
const GLOBALS = [
  ...['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate'],
  ...['Date', 'performance', 'Math', 'AbortSignal', 'process', 'globalThis'],
];
/** Modules that neither wait nor vary, or that the simulated stores import and never call. */
const SHARED =
  /^(node:(assert|buffer|events|https?|module|path|stream|tls|util|zlib)|mime-types|picomatch|proxy-from-env)$/;

export class Program {
  #compiled = new Map();
  #patches;

  /** Each patch replaces the text `from` in a `file` of src/ with `to`. */
  constructor(patches = []) {
    this.#patches = patches;
    for (const { file, from } of patches) {
      const places = readFileSync(join(SOURCE, file), 'utf8').split(from).length - 1;
      if (places !== 1) throw new Error(`src/${file} has ${places} places with the text to patch: ${from}`);
    }
  }

  /** Gives a function from a path in src/ to that module's exports. */
  instantiate(globals, builtins) {
    const instances = new Map();
    const values = GLOBALS.map((name) => globals[name]);
    const load = (file) => {
      let exports = instances.get(file);
      if (exports) return exports;
      instances.set(file, (exports = {}));
      const { run, resolved } = this.#compile(file);
      const require = (name) => {
        if (name in builtins) return builtins[name];
        if (SHARED.test(name)) return realRequire(name);
        if (!resolved.has(name)) resolved.set(name, resolve(name, file));
        return name === 'lru-cache' ? withSmallCaches(load(resolved.get(name))) : load(resolved.get(name));
      };
      run(exports, require, ...values);
      return exports;
    };
    return (path) => load(join(SOURCE, path));
  }

  #compile(file) {
    if (!this.#compiled.has(file)) {
      let text = readFileSync(file, 'utf8');
      for (const patch of this.#patches)
        if (file === join(SOURCE, patch.file)) text = text.replace(patch.from, patch.to);
      text = text.replaceAll('import.meta.url', JSON.stringify(pathToFileURL(file)));
      const run = compileFunction(transpiled(text), ['exports', 'require', ...GLOBALS], { filename: file });
      this.#compiled.set(file, { run, resolved: new Map() });
    }
    return this.#compiled.get(file);
  }
}

/** Compiling all takes longer than dozens of runs, so the results are kept. */
function transpiled(text) {
  const file = join(CACHE, createHash('sha256').update(text).digest('hex'));
  if (!existsSync(file)) {
    const compilerOptions = { target: 'es2023', module: 'commonjs', esModuleInterop: true };
    mkdirSync(CACHE, { recursive: true });
    writeFileSync(
      `${file}.${process.pid}`,
      realRequire('typescript').transpileModule(text, { compilerOptions }).outputText,
    );
    renameSync(`${file}.${process.pid}`, file);
  }
  return readFileSync(file, 'utf8');
}

/** A cache allocates for its `max` at once, which for the product's sizes would take most of a run's time. */
function withSmallCaches(library) {
  library.small ??= {
    LRUCache: class extends library.LRUCache {
      constructor(options) {
        super({ ...options, max: Math.min(options.max ?? 0, LARGEST_CACHE) });
      }
    },
  };
  return library.small;
}

function resolve(name, from) {
  // It reads the clock.
  if (name === 'lru-cache') return realRequire.resolve(name);
  if (!name.startsWith('.')) throw new Error(`${from} imports ${name}, which is not simulated`);
  return join(dirname(from), name.replace(/\.js$/, '.ts'));
}
