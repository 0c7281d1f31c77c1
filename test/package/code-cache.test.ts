import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Script, runInThisContext } from 'node:vm';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { cli } from '../support/cli.js';

const MODULE = join(import.meta.dirname, '../../bin/code-cache.js');
const IS_ROOT = process.geteuid() === 0;
const NOBODY = 65534;

let home, directory;

beforeEach(() => {
  home = fs.mkdtempSync(join(tmpdir(), 'code-cache-'));
  directory = join(home, '.cache/bucketmount/code');
  fs.mkdirSync(join(home, '.cache'));
  onTestFinished(() => fs.rmSync(home, { recursive: true }));
});

/** Runs `source` with a fresh copy of the module, as a process of its own would. Says whether V8 was given cached code. */
function run(source = '1 + 1', version = process.version) {
  let atExit, cached;
  const host = Object.create(process, {
    env: { value: { HOME: home } },
    version: { value: version },
    on: { value: (_, listener) => (atExit = listener) },
  });
  class Watched extends Script {
    constructor(code, options) {
      super(code, options);
      cached = options.cachedData !== undefined;
    }
  }
  const require = (name) => (name === 'node:vm' ? { Script: Watched } : createRequire(MODULE)(name));
  const exports = {};
  runInThisContext(`(exports, require, process) => {${fs.readFileSync(MODULE, 'utf8')}}`)(exports, require, host);
  const value = exports.compile(source, '/bundle/chunk.cjs').runInThisContext();
  atExit();
  return { value, cached };
}

const [MISS, HIT] = [false, true].map((cached) => ({ value: 2, cached }));
const entries = () => fs.readdirSync(directory).map((name) => join(directory, name));

test('a second run uses the code of the first, for the same source and Node only', () => {
  expect([run(), run()]).toEqual([MISS, HIT]);
  expect(run('1 + 1', 'v99.0.0')).toEqual(MISS);
  expect(run('1 + 2')).toEqual({ value: 3, cached: false });
  expect(entries()).toHaveLength(2);
});

function flipLastByte(path) {
  const bytes = fs.readFileSync(path);
  bytes[bytes.length - 1] ^= 1;
  fs.writeFileSync(path, bytes);
}

function replaceWithLink(path) {
  fs.renameSync(path, join(home, 'elsewhere'));
  fs.symlinkSync(join(home, 'elsewhere'), path);
}

test.each([
  ['empty', (path) => fs.truncateSync(path, 0)],
  ['cut short', (path) => fs.truncateSync(path, 40)],
  ['damaged', flipLastByte],
  ['a link', replaceWithLink],
  ['writable by others', (path) => fs.chmodSync(path, 0o622)],
  ...(IS_ROOT ? [["another user's", (path) => fs.chownSync(path, NOBODY, NOBODY)]] : []),
])('an entry that is %s is replaced', (_, spoil) => {
  run();
  spoil(entries()[0]);
  expect([run(), run()]).toEqual([MISS, HIT]);
});

test.each([
  ['writable by others', () => fs.chmodSync(directory, 0o777)],
  ['a link', () => replaceWithLink(directory)],
  ...(IS_ROOT ? [["in another user's home", () => fs.chownSync(join(home, '.cache'), NOBODY, NOBODY)]] : []),
])('a directory that is %s is neither read nor written', (_, spoil) => {
  run();
  spoil();
  expect(run()).toEqual(MISS);
  fs.rmSync(entries()[0]);
  run();
  expect(entries()).toEqual([]);
});

test('an entry that cannot be written leaves nothing behind', () => {
  run();
  const [entry] = entries();
  fs.rmSync(entry);
  fs.mkdirSync(entry);
  expect([run(), run(), entries()]).toEqual([MISS, MISS, [entry]]);
});

test('with no cache directory, or a file in its place, nothing is made', () => {
  fs.rmdirSync(join(home, '.cache'));
  expect([run(), fs.readdirSync(home)]).toEqual([MISS, []]);
  fs.writeFileSync(join(home, '.cache'), '');
  expect([run(), run()]).toEqual([MISS, MISS]);
});

test('a second command takes every entry as it is, and can still import a plugin', async () => {
  const plugin = join(home, 'plugin.mjs');
  fs.writeFileSync(plugin, "console.log(await 'imported');");
  const command = () => cli(['ls', 'mem://', '--plugin', plugin], { env: { XDG_CACHE_HOME: join(home, '.cache') } });
  const inodes = () => entries().map((path) => fs.statSync(path).ino);
  const result = { code: 0, stdout: 'imported\n', stderr: '' };

  expect(await command()).toEqual(result);
  const written = inodes();
  expect(written).not.toEqual([]);
  expect(await command()).toEqual(result);
  expect(inodes()).toEqual(written);
});
