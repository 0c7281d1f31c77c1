// The commands beside a mount: what `cp -a` and `mv` write, `unmount --lazy`, and what is said of trouble.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { directoryWith, lines, nameStores } from '../objects/commands.js';
import { available, createBucket } from '../support/buckets.js';
import { run, start } from '../support/cli.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { cli, exitOf, mount, mountsUnder, scratchDirectory } from '../support/mount.js';
import { waitFor } from '../support/servers/tools.js';

const MAKE_TREE = `mkdir -p d/sub d/empty; echo x >d/sub/key; echo y >d/run; ln -s sub/key d/link; ln -s /nowhere d/dead
  chmod 600 d/sub/key; chmod 755 d/run; chmod 750 d/sub; chmod 700 d
  touch -h -d @1000000000.123456789 d/sub/key d/run d/link d/dead d/sub d/empty d`;
const DESCRIBE = 'cd "$1"; find "$2" -printf "%p %y %m %T@ %l\\n" | sort';
const describeTree = async (directory, name = 'd') =>
  (await run('bash', ['-ec', DESCRIBE, 'bash', directory, name])).stdout;

describe.skipIf(!(await available('ceph')))('beside a mount', () => {
  test('cp -a and mv keep modes, times and links in both directions', async () => {
    const bucket = await createBucket('ceph');
    nameStores({ s3: bucket });
    const [from, to] = [directoryWith(), directoryWith()];
    execFileSync('bash', ['-ec', MAKE_TREE], { cwd: from });
    const [tree, file] = [await describeTree(from), await describeTree(`${from}/d`, 'run')];
    expect(tree).toContain('d/link l 777 1000000000.1234567890 sub/key');

    await bucket.client.put('plain/', '');
    await lines('cp', '-a', `${from}/d`, 's3:copied/');
    await lines('cp', '-a', `${from}/d/run`, 's3:plain/');
    await lines('mv', '-r', `${from}/d`, 's3:moved/');
    const mounted = await mount(bucket);
    for (const name of ['copied', 'moved']) expect(await describeTree(mounted.path(name))).toBe(tree);
    expect(await describeTree(mounted.path('plain'), 'run')).toBe(file);

    await mounted.sh(`mkdir made; cd made; ${MAKE_TREE}`);
    await lines('cp', '-a', mounted.path('made/d'), to);
    expect(await describeTree(to)).toBe(tree);
    await lines('mv', mounted.path('made/d/link'), from);
    expect(await describeTree(from, 'link')).toBe('link l 777 1000000000.1234567890 sub/key\n');
    expect(await mounted.sh('ls made/d')).toBe('dead\nempty\nrun\nsub\n');
    await mounted.unmount();
  });

  test('status opens with an outage, a busy unmount names the process, and --lazy lets it finish', async () => {
    const { proxy, ...bucket } = await createProxiedBucket('ceph');
    onTestFinished(() => proxy.close());
    const mounted = await mount(bucket, { args: ['--write-back', '--metadata-ttl=forever'] });
    const { directory } = mounted;
    const script = 'exec 3> "$0/held"; echo open; read -r; echo late >&3; exec 3>&-';
    const { child, output, finished } = start('bash', ['-ec', script, directory], { stdio: 'pipe' });
    onTestFinished(() => void child.kill('SIGKILL'));
    await waitFor('the file to be open', () => output.stdout);

    await mounted.sh('ls');
    const outage = proxy.outage();
    await mounted.sh('echo early > closed');
    // The second try follows the failure of the first.
    await waitFor('a retry', () => outage.hits > 2, 30_000);
    const firstLine = async () => (await cli(['status', directory])).stdout.split('\n')[0];
    expect(await firstLine()).toMatch(
      /: serving, but in an outage: the store is down \(.+\)\. The journal keeps 1 change/,
    );
    proxy.heal();
    await mounted.sync();
    expect(await firstLine()).toMatch(/: serving$/);

    const refusal = await cli(['unmount', directory]);
    expect(refusal).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`--lazy. It is in use by bash (pid ${child.pid})`),
    });
    expect(await cli(['unmount', '--lazy', directory])).toMatchObject({ code: 0, stderr: '' });
    expect(mountsUnder(directory)).toEqual([]);
    child.stdin.end('\n');
    expect(await finished).toMatchObject({ code: 0 });
    await exitOf(mounted.pid);
    expect([await bucket.client.get('closed'), await bucket.client.get('held')].map(String)).toEqual([
      'early\n',
      'late\n',
    ]);
  });
});

test('a mount point that is not empty gets a warning, and a plain directory is no source', async () => {
  const directory = scratchDirectory();
  writeFileSync(`${directory}/mine`, '');
  const cache = ['--cache-dir', scratchDirectory()];
  const mounting = await cli(['mem://', directory, ...cache]);
  expect(await cli(['unmount', '--lazy', directory])).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(mounting).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/Warning: .* is not empty. Its files are hidden/),
  });
  expect((await cli([directory, scratchDirectory(), ...cache])).stderr).toContain(`write local://${directory}`);
});
