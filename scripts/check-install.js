// Proves that the last commit installs on each major version of Node, or on those named, and that each install mounts a
// bucket through each front end. Run as root, it mounts as an unprivileged user too. Each install takes minutes where
// better-sqlite3 has to be compiled.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { asNobody, inNamespace, NOBODY } from '../test/doctor/namespace.js';
import { createBucket } from '../test/support/buckets.js';
import { runOrThrow } from '../test/support/cli.js';
import { isolateEnvironment } from '../test/support/environment.js';
import setUpServers from '../test/support/global-setup.js';
import { cleanUp, scratchDirectory } from '../test/support/mount.js';
import { condaInstall } from '../test/support/servers/tools.js';

const ROOT = join(import.meta.dirname, '..');
const INSTALL_TIMEOUT = 60 * 60_000;
const OUR_MAJOR = parseInt(process.versions.node);
const MAJORS = process.argv.length > 2 ? process.argv.slice(2).map(Number) : new Set([OUR_MAJOR, 20, 22, 24, 26]);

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
const npm = (args, cwd, env) =>
  runOrThrow('npm', args, { cwd, env: { ...npmEnvironment, ...env }, timeout: INSTALL_TIMEOUT });

/** The program, where any user can reach it, and what makes npm use it. Other versions than ours come from conda-forge. */
function provideNode(major) {
  const home = scratchDirectory(`node-${major}`);
  if (major === OUR_MAJOR) {
    fs.copyFileSync(process.execPath, join(home, 'node'));
    return { program: join(home, 'node'), env: {} };
  }
  condaInstall(home, `nodejs=${major}`);
  const program = join(home, 'bin/node');
  // npm's own settings may name the headers of another Node.
  return { program, env: { PATH: `${dirname(program)}:${process.env.PATH}`, npm_config_nodedir: home } };
}

async function pack() {
  const clone = scratchDirectory('clone');
  await runOrThrow('git', ['clone', '--quiet', ROOT, clone]);
  fs.symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  return join(clone, (await npm(['pack', '--silent'], clone)).trim());
}

async function install(node, args) {
  const prefix = scratchDirectory('prefix');
  const flags = ['--global', '--prefix', prefix, '--no-audit', '--no-fund'];
  await npm(['install', ...flags, ...args], tmpdir(), node.env);
  const installed = join(prefix, 'lib/node_modules/bucketmount');
  assert(fs.lstatSync(installed).isDirectory(), 'the install is a link to somewhere else');
  assert.match(fs.readFileSync(join(installed, 'dist/bucketmount.1'), 'utf8'), /^\.TH BUCKETMOUNT 1/);
  const linked = fs.existsSync(join(prefix, 'share/man/man1/bucketmount.1'));
  console.log(`  the man page is there, and npm ${linked ? 'has' : 'has not'} linked it`);
  await runOrThrow(node.program, ['--input-type=module', '--eval', IMPORT_ALL], { cwd: installed });
  fs.symlinkSync(node.program, join(prefix, 'bin/node'));
  return prefix;
}

/** npm leaves out fuse-napi before Node 22. */
const frontEndsOn = (major) => [
  { fuse: 'kernel' },
  { fuse: 'native', binding: 'fuse-native' },
  ...(major >= 22 ? [{ fuse: 'native', binding: 'fuse-napi' }] : []),
];

async function mountAs({ uid, launcher }, prefix, { fuse, binding }) {
  const { url, args, client } = await createBucket('ceph');
  await client.put('stored', 'from the bucket');
  const home = scratchDirectory('home');
  fs.chownSync(home, uid, -1);
  const unset = Object.keys(process.env).filter((name) => /^(XDG|NODE)_/.test(name));
  const env = {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    HOME: home,
    BUCKETMOUNT_FUSE_BINDING: binding,
    PATH: `${prefix}/bin:/usr/bin:/bin:/usr/sbin:/sbin`,
  };
  const [program, ...rest] = [...launcher, 'bash', '-ec', SESSION, 'bash'];
  const printed = await runOrThrow(program, [...rest, url, ...args, '--fuse', fuse], { env, timeout: 300_000 });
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

/** A failure is reported, and the other steps go on. */
async function step(what, work) {
  try {
    await work();
    console.log(`  ok: ${what}`);
  } catch (error) {
    console.error(`  FAILED: ${what}\n${error.message}`);
    process.exitCode = 1;
  }
}

async function check(major, tarball) {
  const node = provideNode(major);
  const version = (await runOrThrow(node.program, ['--version'])).trim();
  // What is special about an install from git is npm's doing, so one version of Node is enough for it.
  const ways = [[tarball], ...(major === OUR_MAJOR ? [['--install-links', `git+${pathToFileURL(ROOT)}`]] : [])];
  for (const args of ways) {
    console.log(`Installing ${args.at(-1)} with Node ${version}`);
    const prefix = await install(node, args);
    for (const frontEnd of frontEndsOn(major)) {
      for (const user of users()) {
        const what = `doctor and a mount through ${frontEnd.binding ?? frontEnd.fuse}, as uid ${user.uid}`;
        await step(what, () => mountAs(user, prefix, frontEnd));
      }
    }
  }
}

if (![...MAJORS].every(Number.isInteger)) {
  console.error('Usage: npm run check-install [-- MAJOR_VERSION...]');
  process.exit(1);
}
await isolateEnvironment();
const stopServers = await setUpServers();
try {
  const tarball = await pack();
  for (const major of MAJORS) await step(`installing on Node ${major}`, () => check(major, tarball));
} finally {
  await cleanUp();
  await stopServers?.();
}
