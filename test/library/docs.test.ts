// Runs the examples of the library's pages in a project that has the packed package. What an example prints stands in
// the comments after its calls of console.log.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { available, server } from '../support/servers/index.js';
import { runOrThrow } from '../support/cli.js';
import { scratchDirectory } from '../support/mount.js';
import { exportedTypes } from './exported-types.js';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = ['library', 'uploads', 'drivers'];
const page = PAGES.map((name) => readFileSync(join(ROOT, `docs/${name}.md`), 'utf8')).join('\n');
const blocks = page.matchAll(/^```\w+\n\/\/ (\S+)\n(.*?)^```/gms);
const examples = Object.fromEntries([...blocks].map(([, name, code]) => [name, code]));
const printedBy = (name) =>
  [...examples[name].matchAll(/console\.log\(.*; \/\/ (.*)/g)].flatMap(([, text]) => text.split(', then '));

let project;
const node = (args, env) =>
  runOrThrow(process.execPath, args, { cwd: project, env: { BUCKETMOUNT_CACHE_DIR: join(project, 'cache'), ...env } });
const linesOf = (output) => output.trimEnd().split('\n');

beforeAll(async () => {
  project = scratchDirectory('project');
  const modules = join(project, 'node_modules');
  const installed = join(modules, 'bucketmount');
  mkdirSync(installed, { recursive: true });
  // npm would build first, under the feet of the other tests, so it packs a view that has no scripts.
  const view = scratchDirectory('view');
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const tops = new Set(manifest.files.filter((entry) => !entry.startsWith('!')).map((entry) => entry.split('/')[0]));
  await runOrThrow('cp', ['-r', ...readdirSync(ROOT).filter((name) => tops.has(name)), view], { cwd: ROOT });
  writeFileSync(join(view, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  const tarball = (await runOrThrow('npm', ['pack', '--silent', '--offline'], { cwd: view })).trim();
  await runOrThrow('tar', ['-xzf', join(view, tarball), '-C', installed, '--strip-components=1']);

  // Only what an installation would bring, and what the page tells its reader to add.
  for (const name of [...Object.keys(manifest.dependencies), 'vitest', '@types/node']) {
    mkdirSync(join(modules, name, '..'), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
  }
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  copyFileSync(join(ROOT, 'examples/map-driver.js'), join(project, 'map-driver.js'));
  const bucket = `test-${crypto.randomUUID()}`;
  for (const [name, code] of Object.entries(examples))
    writeFileSync(join(project, name), code.replaceAll('my-bucket', bucket));
});

test('every example of the page is run here', () => {
  expect(page.match(/^```\w+/gm)).toHaveLength(Object.keys(examples).length);
  expect(Object.keys(examples).sort()).toEqual([
    ...['bucket.js', 'callers.js', 'direct.js', 'map-driver.test.js', 'mounting-a-driver.js', 'mounting.js'],
    ...['quick-start.js', 'typed.ts', 'uploads.js'],
  ]);
});

test.for(['quick-start.js', 'callers.js', 'uploads.js', 'mounting.js', 'mounting-a-driver.js'])('%s', async (name) => {
  expect(linesOf(await node([name]))).toEqual(printedBy(name));
});

test.skipIf(!(await available('ceph'))).for(['bucket.js', 'direct.js'])('%s', async (name) => {
  const { endpoint } = await server('ceph');
  expect(linesOf(await node([name], { AWS_ENDPOINT_URL: endpoint }))).toEqual(printedBy(name));
});

test('typed.ts', async () => {
  const flags = '--strict --skipLibCheck --module nodenext --target es2023 --lib es2023,esnext.disposable --types node';
  await node([join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags.split(' '), 'typed.ts']);
  expect(linesOf(await node(['typed.js']))).toEqual(printedBy('typed.ts'));
});

test('each type that a signature names is exported', () => {
  expect(exportedTypes()).toEqual({ exported: expect.arrayContaining(['ObjectStore', 'PutOptions']), missing: [] });
});

test('map-driver.test.js', async () => {
  const output = await node([join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--reporter=json']);
  const { numPassedTests, success } = JSON.parse(output);
  expect([success, numPassedTests > 30]).toEqual([true, true]);
});

test('a command of another installation loads the driver, and understands its errors', async () => {
  const stat = node([join(ROOT, 'bin/bucketmount'), 'stat', 'map://demo/a', '--plugin', './map-driver.js']);
  await expect(stat).rejects.toThrow(/bucketmount: map:\/\/demo\/a: no such file or directory\n$/);
});

test('importing the package loads no SDK or addon, and leaves nothing behind', async () => {
  const script = `
    const state = () => JSON.stringify([process.env, process.eventNames(), Reflect.ownKeys(globalThis).map(String)]);
    const before = state();
    const library = await import('bucketmount');
    const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
    const heavy = Object.keys(cache).filter((path) => /@aws-sdk|@azure|@google|sqlite|koffi|fuse-n/.test(path));
    const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
    console.log(JSON.stringify([Object.keys(library), heavy, timers, state() === before]));`;
  const exported = [
    'NotSignedIn',
    'PartialFailure',
    'StoreError',
    'contentDisposition',
    'contentTypeOf',
    'generateKey',
    'hasDriver',
    'isSafeKey',
    'isSafeName',
    'isStoreError',
    'listStores',
    'mount',
    'normalizeName',
    'openStore',
    'parseLocation',
    'registerDriver',
  ];
  expect(JSON.parse(await node(['--input-type=module', '-e', script]))).toEqual([exported, [], [], true]);
});
