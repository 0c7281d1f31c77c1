// Has a release write the fixtures, through real mounts and commands:
//
//   node test/compatibility/write-fixtures.js BUILT_CHECKOUT test/compatibility/RELEASE
import { join, resolve } from 'node:path';
import { runOrThrow, signal, start } from '../support/cli.js';
import { isolateEnvironment } from '../support/environment.js';
import { cleanUp, exitOf, scratchDirectory } from '../support/mount.js';
import { waitFor } from '../support/servers/tools.js';
import { Site } from './site.js';

const [checkout, output] = process.argv.slice(2);
if (!output) throw new Error('Give the path of a built checkout, and the directory for its fixtures');
const PROGRAM = resolve(checkout, 'bin/bucketmount');

/** A lease names its holder's host. */
const NEUTRAL_HOST = `import os from 'node:os'; import { syncBuiltinESMExports } from 'node:module';
  os.hostname = () => 'studio'; syncBuiltinESMExports();`;
const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(NEUTRAL_HOST)}` };

const WRITES = ['PUT', 'POST', 'DELETE'];
const running = new Set();

const command = (site, ...args) => runOrThrow(PROGRAM, [...args, ...site.args]);
const arrival = (site, what, fits) => waitFor(what, () => site.s3.requests.find(fits), 20_000);

async function kill(pid) {
  signal(pid, 'SIGKILL');
  await exitOf(pid);
  running.delete(pid);
}

async function mount(site, ...flags) {
  const directory = scratchDirectory('mount');
  const log = ['--log-file', join(scratchDirectory('log'), 'mount.log')];
  const printed = await runOrThrow(PROGRAM, ['mount', site.url, directory, ...site.args, ...log, ...flags], { env });
  const pid = Number(/\(pid (\d+),/.exec(printed)[1]);
  running.add(pid);
  const bash = (script) => ['-ec', `umask 022; cd "$0"; ${script}`, directory];
  return {
    sh: (script) => runOrThrow('bash', bash(script)),
    background: (script) => start('bash', bash(script), { stdio: 'pipe' }),
    sync: () => runOrThrow(PROGRAM, ['sync', directory]),
    kill: () => kill(pid),
    async unmount() {
      await runOrThrow(PROGRAM, ['unmount', directory]);
      await exitOf(pid);
      running.delete(pid);
    },
  };
}

const WRITERS = {
  async journal(site) {
    const mounted = await mount(site, '--write-back');
    await mounted.sh(`
      mkdir -p old-dir/inner
      for name in appended edited old-name deleted attributes drafted old-dir/a old-dir/inner/b; do
        echo "stored $name" > $name
      done`);
    await mounted.sync();

    site.s3.inject('stall', { kind: 'PUT', key: 'reply-lost' });
    site.s3.inject('hang', { method: WRITES, when: ({ kind }) => kind !== 'START_UPLOAD' });
    await mounted.sh('echo landed > reply-lost');
    await waitFor('the write whose reply is lost', () => site.texts('files')['reply-lost']);
    // Mostly a hole, so that its staging file is small.
    await mounted.sh(`perl -e 'open F, ">multipart"; syswrite F, "start"; truncate F, 20 << 20; close F or die'`);
    const part = await arrival(site, 'a part', ({ kind }) => kind === 'PUT_PART');

    await mounted.sh(`
      echo new > new; : > empty; mkdir new-dir empty-dir; echo nested > new-dir/née
      echo more >> reply-lost
      for line in one two three; do echo $line >> appended; done
      printf EDITED | dd of=edited bs=1 seek=7 conv=notrunc status=none
      mv old-name new-name; mv old-dir moved-dir; rm deleted; ln -s new-name link
      chmod 600 attributes; setfattr -n user.colour -v blue attributes; touch -m -d @1234567890.5 attributes`);
    const draft = mounted.background(
      `exec perl -e '$| = 1; open F, ">drafted"; syswrite F, "never flushed"; print "written"; <STDIN>'`,
    );
    await waitFor('the draft', () => draft.output.stdout);
    await mounted.sh('echo last > last');
    await mounted.kill();
    await kill(draft.child.pid);
    return { withState: true, uploadId: part.query.get('uploadId') };
  },

  async trash(site) {
    const mounted = await mount(site, '--trash', 'forever');
    await mounted.sh(`
      mkdir -p tree/inner; echo a > tree/a; echo b > 'tree/inner/b é'; ln -s a tree/link
      echo private > private; chmod 600 private; touch -m -d @1234567890 private
      echo first > replaced`);
    await mounted.sync();
    await mounted.sh('rm -r tree private; echo second > replaced; echo brief > brief');
    await mounted.unmount();
    await command(site, 'rm', 'store:brief', '--trash', '7d');
  },

  async lease(site) {
    const mounted = await mount(site, '--write-back');
    await mounted.sh('mkdir held free; echo a > held/a; echo b > free/b');
    await mounted.sync();
    site.s3.inject('hang', { method: WRITES, key: /^(?!\.bucketmount\.d)/ });
    await mounted.sh('mv held target');
    await mounted.kill();
  },

  async mirror(site) {
    const mounted = await mount(site);
    await mounted.sh(`
      mkdir old-dir
      for name in same replaced old-name deleted old-dir/a; do echo "stored $name" > $name; done`);
    await mounted.sync();

    site.s3.inject('hang', { method: WRITES, when: ({ bucket }) => bucket === 'backup' });
    await mounted.sh('echo new > new; echo second > replaced; mv old-name new-name; mv old-dir moved-dir; rm deleted');
    // The primary takes this write, and the mount never learns that.
    site.s3.inject('stall', { kind: 'PUT', key: 'reply-lost' });
    const writer = mounted.background('echo landed > reply-lost');
    await waitFor('the write whose reply is lost', () => site.texts('primary')['reply-lost']);
    await mounted.kill();
    await writer.finished;
    return { withState: true };
  },

  async tiers(site) {
    const mounted = await mount(site);
    await mounted.sh(`
      mkdir dir
      for name in hot kept both rewritten dir/cold; do echo "stored $name" > $name; done
      chmod 600 dir/cold; touch -m -d @1234567890 dir/cold`);
    await mounted.unmount();
    await command(site, 'tier', 'keep', 'store:kept', 'forever');
    await command(site, 'tier', 'move', 'store:dir/cold', 'cold');

    // Each move is killed between its copy and its deletion.
    site.s3.inject('hang', { method: ['DELETE', 'POST'] });
    for (const name of ['both', 'rewritten']) {
      site.s3.takeRequests();
      const { child } = start(PROGRAM, ['tier', 'move', `store:${name}`, 'cold', ...site.args]);
      running.add(child.pid);
      await arrival(site, 'the deletion', ({ fault }) => fault);
      await kill(child.pid);
    }
    site.s3.heal();
    site.s3.inject('hang', { method: ['DELETE', 'POST'], when: ({ bucket }) => bucket === 'cold' });
    const again = await mount(site, '--write-back');
    await again.sh('echo second > rewritten');
    await waitFor('the new version', () => site.texts('hot').rewritten === 'second\n');
    await again.kill();
  },
};

await isolateEnvironment();
try {
  for (const [name, write] of Object.entries(WRITERS)) {
    const site = await Site.start(name);
    try {
      await site.save(join(output, name), await write(site));
    } finally {
      await Promise.all([...running].map(kill));
      await site.s3.close();
    }
  }
} finally {
  await cleanUp();
}
