// Each way of starting says what to run when the install lacks something. start.test.ts has the repairs.
import { readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { IS_ROOT } from '../fuse/shared-mount.js';
import { BUCKETMOUNT, run, runOrThrow } from '../support/cli.js';
import { cli, mountsUnder, scratchDirectory } from '../support/mount.js';
import { staleSqlite, standIns, withoutLibfuse2 } from './broken-install.js';

const ROOT = join(import.meta.dirname, '../..');

const cacheFlags = () => ['--cache-dir', scratchDirectory('cache')];
const findingOf = ({ stdout }, name) => JSON.parse(stdout).findings.find(({ check }) => check === name);

describe('after a switch of Node version', () => {
  const PROBLEM = `The SQLite addon was built for another version of Node.js than this one (${process.versions.node})`;
  const REMEDY = /Run: cd .* npm rebuild better-sqlite3$/m;
  let env;
  beforeAll(async () => ({ env } = await staleSqlite()));

  function expectAdvice({ code, stderr }) {
    expect(stderr).toContain(PROBLEM);
    expect(stderr).toMatch(REMEDY);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(code).toBe(1);
  }

  test.each(['--foreground=false', '--foreground'])('a mount with %s says what to run', async (flag) => {
    const directory = scratchDirectory();
    expectAdvice(await cli(['mount', 'mem://', directory, flag, ...cacheFlags()], { env }));
    expect(mountsUnder(directory)).toEqual([]);
  });

  test('so does a command that needs SQLite, and the others work', async () => {
    const [home, primary, backup] = ['home', 'primary', 'backup'].map(scratchDirectory);
    const [config, file] = [join(home, 'config.toml'), join(home, 'file')];
    writeFileSync(file, 'bytes');
    writeFileSync(
      config,
      `[stores.both]\ntype = "mirror"\nprimary = "local://${primary}"\nbackup = "local://${backup}"`,
    );
    const options = { env: { ...env, XDG_STATE_HOME: home } };
    expectAdvice(await cli(['cp', file, 'both:a', '--config', config], options));

    expect(await cli(['cp', file, `local://${primary}/b`], options)).toMatchObject({ code: 0 });
    expect(readFileSync(join(primary, 'b'), 'utf8')).toBe('bytes');
  });

  test('so does the library', async () => {
    const args = ['mem://', scratchDirectory(), { cacheDir: scratchDirectory() }];
    const script = `const { mount } = await import('bucketmount');
      await mount(...${JSON.stringify(args)}).catch(({ message }) => (console.error(message), process.exit(1)));`;
    expectAdvice(await run(process.execPath, ['--input-type=module', '--eval', script], { env, cwd: ROOT }));
  });

  test("doctor's remedy runs npm in the project that holds the addon", async () => {
    const finding = findingOf(await cli(['doctor', '--json', ...cacheFlags()], { env }), 'sqlite');
    expect(finding).toMatchObject({ status: 'failed', detail: PROBLEM, remedy: expect.stringMatching(REMEDY) });
    const { PATH, calls } = standIns({ npm: 'realpath node_modules' });
    const printed = await runOrThrow('sh', ['-c', finding.remedy.replace('Run: ', '')], { env: { PATH }, cwd: '/' });
    expect(printed.trim()).toBe(realpathSync(join(ROOT, 'node_modules')));
    expect(calls()).toEqual(['npm rebuild better-sqlite3']);
  });
});

describe.runIf(IS_ROOT && process.arch === 'x64')('with no libfuse 2', () => {
  const REMEDY = 'Install the package libfuse2';

  async function bucketmount(...args) {
    const [program, ...rest] = (await withoutLibfuse2()).launcher;
    const env = { BUCKETMOUNT_FUSE_BINDING: 'fuse-native' };
    return run(program, [...rest, BUCKETMOUNT, ...args, ...cacheFlags()], { env });
  }

  test('a native mount names the package', async () => {
    const { code, stderr } = await bucketmount('mem://', scratchDirectory(), '--fuse', 'native');
    expect(stderr).toContain('libfuse.so.2: cannot open shared object file');
    expect(stderr).toContain(REMEDY);
    expect(code).toBe(1);
  });

  test('doctor names it, and fails only if the mount is to be native', async () => {
    const native = await bucketmount('doctor', '--json', '--fuse', 'native');
    expect(findingOf(native, 'mount')).toMatchObject({ status: 'failed', remedy: expect.stringContaining(REMEDY) });
    const usual = await bucketmount('doctor', '--json');
    expect(findingOf(usual, 'fuse')).toMatchObject({ status: 'ok', detail: expect.stringContaining(REMEDY) });
    expect(findingOf(usual, 'mount')).toMatchObject({ status: 'ok' });
  });
});
