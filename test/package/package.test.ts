// What the package holds. scripts/check-install.js installs it for real, which takes minutes.
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, normalize } from 'node:path';
import { expect, test } from 'vitest';
import { buildWeb } from '../../scripts/build-web.js';
import { runOrThrow } from '../support/cli.js';

const ROOT = join(import.meta.dirname, '../..');
const read = (path) => fs.readFileSync(join(ROOT, path), 'utf8');
const manifest = JSON.parse(read('package.json'));

test('it holds all that package.json names, and no sources or tests', async () => {
  buildWeb();
  await runOrThrow(process.execPath, ['scripts/write-man-page.js'], { cwd: ROOT });
  const [{ files }] = JSON.parse(
    await runOrThrow('npm', ['pack', '--dry-run', '--json', '--ignore-scripts'], { cwd: ROOT }),
  );
  const modes = new Map(files.map(({ path, mode }) => [path, mode]));

  const exported = Object.values(manifest.exports).map((entry) => entry.default ?? entry);
  const needed = [...exported, manifest.man, 'bin/package.json', 'dist/cli/main.js', 'dist/daemon/main.js'];
  needed.push('bin/daemon.js', 'dist/bundle/cli.cjs', 'dist/bundle/daemon.cjs', 'dist/bundle/LICENSES.txt');
  needed.push('dist/web/app/index.html', 'dist/web/LICENSES.txt');
  expect(needed.map(normalize).filter((path) => !modes.has(path))).toEqual([]);
  for (const program of ['bin/bucketmount', 'bin/mount.bucketmount']) expect(modes.get(program) & 0o111).toBe(0o111);

  const tops = new Set([...modes.keys()].map((path) => path.split('/')[0]));
  for (const path of manifest.files.filter((path) => !path.startsWith('!'))) expect(tops).toContain(path);
  expect([...modes.keys()].filter((path) => /^(src|test|scripts)\/|tsbuildinfo/.test(path))).toEqual([]);
});

test('the bundle names every package that it holds, with the licence', () => {
  const chunks = fs.readdirSync(join(ROOT, 'dist/bundle')).filter((file) => file.endsWith('.cjs'));
  const held = chunks
    .flatMap((chunk) => [...read(`dist/bundle/${chunk}`).matchAll(/^\/\/ \S*node_modules\/((?:@[^/]+\/)?[^/]+)/gm)])
    .map(([, name]) => name);
  const licenses = read('dist/bundle/LICENSES.txt');
  expect(held).toEqual(expect.arrayContaining(['@aws-sdk/client-s3', 'yargs']));
  expect([...new Set(held)].filter((name) => !licenses.includes(`\n== ${name} `))).toEqual([]);
  expect(licenses).toContain(read('node_modules/yargs/LICENSE'));
});

test('its dependencies are just those that the source imports', () => {
  const imported = fs
    .readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts') && !file.startsWith('web/'))
    .flatMap((file) => [...read(`src/${file}`).matchAll(/(?:from |import\(|^import )'((?:@[\w-]+\/)?\w[\w:-]*)[/']/gm)])
    .map(([, name]) => name)
    .filter((name) => !name.startsWith('node:') && !isBuiltin(name) && !(name in manifest.peerDependencies));
  // The server gets zod through @hono/zod-openapi, which has it as a peer.
  expect([...new Set([...imported, 'zod'])].sort()).toEqual(Object.keys(manifest.dependencies));
});

/** The packages that a file imports, itself or through other files. */
function packagesBehind(path, seen = new Set()) {
  if (seen.has(path)) return [];
  seen.add(path);
  const names = [...read(path).matchAll(/(?:^(?:import|export|\}).* from |import\()['"]([^'"]+)['"]/gm)].map(
    ([, name]) => name,
  );
  const local = (name) => join(path, '..', path.endsWith('.d.ts') ? name.replace(/\.js$/, '.d.ts') : name);
  return names.flatMap((name) => (name.startsWith('.') ? packagesBehind(local(name), seen) : name.split('/')[0]));
}

test('the components need only React, the client nothing, and the libraries in them have their licences', () => {
  buildWeb();
  expect(new Set(packagesBehind(manifest.exports['./react'].default))).toEqual(new Set(['react', 'react-dom']));
  expect(packagesBehind(manifest.exports['./client'].default)).toEqual([]);
  for (const name of ['@tanstack/query-core', '@radix-ui/react-dialog', 'lucide-react', 'react-dom']) {
    expect(read('dist/web/LICENSES.txt')).toContain(`\n== ${name} `);
  }
});

// Only `tsc -p src/web` writes declarations, which scripts/test runs first.
const { types } = manifest.exports['./react'];
test.runIf(process.env.CI === 'true' || fs.existsSync(join(ROOT, types)))('their types need only React too', () => {
  expect(new Set(packagesBehind(types))).toEqual(new Set(['react']));
});

test('the lockfile agrees with package.json, and names no registry', () => {
  const { packages } = JSON.parse(read('package-lock.json'));
  for (const kind of ['dependencies', 'devDependencies', 'optionalDependencies', 'peerDependencies']) {
    expect(packages[''][kind]).toEqual(manifest[kind]);
  }
  expect(Object.values(packages).filter(({ resolved }) => resolved)).toEqual([]);
});
