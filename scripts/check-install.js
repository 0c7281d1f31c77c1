// Proves that the last commit installs from `npm pack` and from a git URL, and that each install mounts a bucket. Run as
// root, it mounts as an unprivileged user too. It takes minutes where better-sqlite3 has to be compiled.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { asNobody, inNamespace, NOBODY } from '../test/doctor/namespace.js';
import { createBucket } from '../test/support/buckets.js';
import { runOrThrow } from '../test/support/cli.js';
import { isolateEnvironment } from '../test/support/environment.js';
import setUpServers from '../test/support/global-setup.js';
import { cleanUp, scratchDirectory } from '../test/support/mount.js';

const ROOT = join(import.meta.dirname, '..');
const INSTALL_TIMEOUT = 60 * 60_000;

/** What a new user does. The trap leaves no daemon behind if a step fails. */
const SESSION = `
  cd "$HOME"; mkdir photos
  bucketmount doctor "$@" --write >&2
  bucketmount "$@" photos >&2
  trap 'bucketmount unmount photos' ERR
  cat photos/stored
  id -u > photos/written
  bucketmount unmount photos
  test ! -e photos/stored`;

/** Each driver imports its SDK only when it is used, so a missing dependency would otherwise go unseen. */
const IMPORT_ALL = `
  const { SCHEMES, loadProvider } = await import('./dist/drivers/index.js');
  for (const scheme of SCHEMES) await loadProvider(scheme);
  for (const name of ['bucketmount', 'pino-pretty', 'prom-client', '@azure/identity']) await import(name);`;

/** npm keeps the proxy settings that the mounts must not have. */
const npmEnvironment = { ...process.env };
const npm = (args, cwd) => runOrThrow('npm', args, { cwd, env: npmEnvironment, timeout: INSTALL_TIMEOUT });

async function pack() {
  const clone = scratchDirectory('clone');
  await runOrThrow('git', ['clone', '--quiet', ROOT, clone]);
  fs.symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  return join(clone, (await npm(['pack', '--silent'], clone)).trim());
}

async function install(args) {
  const prefix = scratchDirectory('prefix');
  await npm(['install', '--global', '--prefix', prefix, '--no-audit', '--no-fund', ...args], tmpdir());
  const installed = join(prefix, 'lib/node_modules/bucketmount');
  assert(fs.lstatSync(installed).isDirectory(), 'the install is a link to somewhere else');
  assert.match(fs.readFileSync(join(installed, 'dist/bucketmount.1'), 'utf8'), /^\.TH BUCKETMOUNT 1/);
  const linked = fs.existsSync(join(prefix, 'share/man/man1/bucketmount.1'));
  console.log(`  the man page is there, and npm ${linked ? 'has' : 'has not'} linked it`);
  await runOrThrow(process.execPath, ['--input-type=module', '--eval', IMPORT_ALL], { cwd: installed });
  // Ours may lie where no other user can reach it.
  fs.copyFileSync(process.execPath, join(prefix, 'bin/node'));
  return prefix;
}

async function mountAs({ uid, launcher }, prefix) {
  const { url, args, client } = await createBucket('ceph');
  await client.put('stored', 'from the bucket');
  const home = scratchDirectory('home');
  fs.chownSync(home, uid, -1);
  const unset = Object.keys(process.env).filter((name) => /^(XDG|NODE)_/.test(name));
  const env = {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    HOME: home,
    PATH: `${prefix}/bin:/usr/bin:/bin:/usr/sbin:/sbin`,
  };
  const [program, ...rest] = [...launcher, 'bash', '-ec', SESSION, 'bash'];
  const printed = await runOrThrow(program, [...rest, url, ...args], { env, timeout: 300_000 });
  assert.equal(printed, 'from the bucket');
  assert.equal(String(await client.get('written')), `${uid}\n`);
  assert.deepEqual(await client.keys(), ['stored', 'written']);
}

function users() {
  const uid = process.getuid();
  if (uid !== 0) return [{ uid, launcher: [] }];
  return [
    { uid, launcher: inNamespace() },
    { uid: NOBODY, launcher: asNobody() },
  ];
}

const WAYS = {
  'npm pack': async () => [await pack()],
  'a git URL': async () => ['--install-links', `git+${pathToFileURL(ROOT)}`],
};

await isolateEnvironment();
const stopServers = await setUpServers();
try {
  for (const [way, argumentsFor] of Object.entries(WAYS)) {
    console.log(`Installing from ${way}`);
    const prefix = await install(await argumentsFor());
    for (const user of users()) {
      await mountAs(user, prefix);
      console.log(`  as uid ${user.uid}: doctor passed, and a mount read and wrote the bucket`);
    }
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await cleanUp();
  await stopServers?.();
}
