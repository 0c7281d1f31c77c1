// The image's entry point, with the Dockerfile's variables and the pod's flags, in namespaces like a pod's.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, test } from 'vitest';
import { MiB } from '../../src/support/units.js';
import { available } from '../support/buckets.js';
import { BUCKETMOUNT, run, signal } from '../support/cli.js';
import { createProxiedBucket } from '../support/fault-proxy.js';
import { cli, scratchDirectory } from '../support/mount.js';
import { asUser, canUnshare, createNamespace } from '../support/namespaces.js';
import { waitFor } from '../support/servers/tools.js';

const DEPLOY = join(import.meta.dirname, '../../deploy');
const APP_USER = 1000;

const matchesIn = (file, pattern) => [...fs.readFileSync(join(DEPLOY, file), 'utf8').matchAll(pattern)];
const IMAGE_VARIABLES = Object.fromEntries(
  matchesIn('Dockerfile', /^ENV (BUCKETMOUNT_\w+)=(.*)/gm).map(([, name, value]) => [name, value]),
);
const POD_FLAGS = matchesIn('kubernetes.yaml', /^ +- (--(?!listen).*)/gm).map(([, flag]) => flag);

const eventsOf = ({ output }) => output.stderr.match(/^\{.*\}$/gm)?.map((line) => JSON.parse(line)) ?? [];

async function whenMounted(daemon) {
  await waitFor('the mount', () => daemon.output.stderr.includes('"Mounted"') || daemon.child.exitCode !== null);
  if (daemon.child.exitCode !== null) throw new Error(daemon.output.stderr);
  const { url } = eventsOf(daemon).find((event) => event.url);
  return { ...daemon, get: (path) => fetch(url + path) };
}

async function createPod({ onTestFinished }, setUp = 'true') {
  const { proxy, client, url, args } = await createProxiedBucket('ceph');
  const [volume, journal] = [scratchDirectory('volume'), scratchDirectory('journal')];
  const directory = join(volume, 'bucket');
  const node = await createNamespace(
    `mount -t tmpfs -o mode=755 none "$1"; mount --make-shared "$1"; ${setUp}`,
    volume,
  );
  onTestFinished(() => (node.close(), proxy.close()));
  const env = {
    ...IMAGE_VARIABLES,
    PATH: `${dirname(BUCKETMOUNT)}:${process.env.PATH}`,
    BUCKETMOUNT_CACHE_DIR: journal,
    BUCKETMOUNT_LISTEN: '127.0.0.1:0',
  };
  const entryPoint = (place, flags) => [join(DEPLOY, 'entrypoint'), url, place, ...args, ...flags];

  return {
    proxy,
    client,
    journal,
    stored: async (key) => (await client.get(key))?.toString(),
    isMounted: () => fs.readFileSync(`/proc/${node.pid}/mounts`, 'utf8').includes(` ${directory} `),

    /** Bidirectional propagation, and process ids of its own. */
    async startSidecar(flags = POD_FLAGS) {
      const container = ['unshare', '--mount', '--propagation=unchanged', '--pid', '--kill-child', '--mount-proc'];
      const sidecar = await whenMounted(node.start([...container, ...entryPoint(directory, flags)], { env }));
      const { pid } = sidecar.child;
      const first = Number(fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
      return { ...sidecar, signal: (name) => signal(first, name) };
    },

    /** Root mounts, and hands the connection to a daemon that has no privilege. */
    startOnDescriptor() {
      fs.chownSync(journal, APP_USER, APP_USER);
      const options = `fd=7,rootmode=40000,user_id=${APP_USER},group_id=${APP_USER},default_permissions,nosuid,nodev`;
      const script = `mkdir "$0"; exec 7<>/dev/fuse; mount -i -t fuse.bucketmount -o ${options} bucket "$0"; exec "$@"`;
      const daemon = [...asUser(APP_USER), ...entryPoint('/dev/fd/7', [])];
      return whenMounted(node.start(['bash', '-ec', script, directory, ...daemon], { env }));
    },

    /** HostToContainer propagation. The script finds the mount point in $BUCKET. */
    startApp(script) {
      const words = ['unshare', '--mount', '--propagation=slave', ...asUser(APP_USER), 'bash', '--norc', '-ec', script];
      const app = node.start(words, { env: { BUCKET: directory }, stdio: 'pipe' });
      return {
        ...app,
        said: (text) => waitFor(`the app to say ${text}`, () => app.output.stdout.includes(text), 30_000),
        resume: () => app.child.stdin.write('\n'),
      };
    },
  };
}

const usable = canUnshare() && (await available('ceph'));

describe.skipIf(!usable).concurrent('a sidecar', () => {
  test('outlives a SIGTERM until the app has written its checkpoint, five seconds later', async (context) => {
    const { expect } = context;
    const pod = await createPod(context);
    await pod.client.put('input.txt', 'from the bucket\n');
    const sidecar = await pod.startSidecar([...POD_FLAGS, '--write-back']);
    expect((await sidecar.get('/healthz')).status).toBe(200);

    const app = pod.startApp(`
      exec 3> "$BUCKET/checkpoint"
      trap 'sleep 5; echo saved >&3; exit 0' TERM
      id -u; grep CapEff /proc/self/status; cat "$BUCKET/input.txt"
      while sleep 0.1; do :; done`);
    await app.said('from the bucket');
    sidecar.signal('SIGTERM');
    app.child.kill('SIGTERM');

    expect(await app.finished).toEqual({
      code: 0,
      stdout: `${APP_USER}\nCapEff:\t0000000000000000\nfrom the bucket\n`,
      stderr: '',
    });
    expect(await sidecar.finished).toMatchObject({ code: 0 });
    expect(await pod.stored('checkpoint')).toBe('saved\n');
    expect(pod.isMounted()).toBe(false);
  });

  test('reaches an app that started first, again after a crash, and leaves at once if it is idle', async (context) => {
    const { expect } = context;
    const pod = await createPod(context);
    const app = pod.startApp(`
      echo started; read -r; echo first > "$BUCKET/note"; echo written
      read -r; cat "$BUCKET/note"; read -r`);
    await app.said('started');
    const crashing = await pod.startSidecar();
    app.resume();
    await app.said('written');
    crashing.signal('SIGKILL');
    await crashing.finished;

    const sidecar = await pod.startSidecar();
    app.resume();
    await app.said('first');
    sidecar.signal('SIGTERM');
    expect(await sidecar.finished).toMatchObject({ code: 0 });
    expect([app.child.exitCode, pod.isMounted()]).toEqual([null, false]);
  });

  test('past its deadline names what is unsent, which its successor sends', async (context) => {
    const { expect } = context;
    const pod = await createPod(context);
    pod.proxy.inject('hang', { method: 'PUT' });
    const sidecar = await pod.startSidecar([`--uid=${APP_USER}`, '--write-back', '--drain-timeout=1s']);
    const app = pod.startApp(`echo whole > "$BUCKET/closed"; cat > "$BUCKET/open"`);
    app.child.stdin.write('half');
    await waitFor('both writes', async () =>
      (await (await sidecar.get('/metrics')).text()).includes('file_bytes_total{direction="write"} 10'),
    );
    sidecar.signal('SIGTERM');

    expect(await sidecar.finished).toMatchObject({ code: 1 });
    const named = eventsOf(sidecar).filter(({ msg }) => msg.startsWith('Not sent'));
    expect(named.map(({ path }) => path).sort()).toEqual(['closed', 'open']);
    expect(pod.isMounted()).toBe(false);

    pod.proxy.heal();
    const successor = await pod.startSidecar();
    successor.signal('SIGTERM');
    await successor.finished;
    expect([await pod.stored('closed'), await pod.stored('open')]).toEqual(['whole\n', undefined]);
  });

  test('sizes its memory from the limit in the files of its cgroup', async (context) => {
    const limit = `
      mount -t tmpfs none /sys/fs/cgroup
      while IFS=: read -r _ controllers path; do
        group=/sys/fs/cgroup/$controllers$path; mkdir -p "$group"
        for file in max high limit_in_bytes soft_limit_in_bytes; do echo ${400 * MiB} > "$group/memory.$file"; done
      done < /proc/self/cgroup`;
    const sidecar = await (await createPod(context, limit)).startSidecar();
    context.expect(await (await sidecar.get('/metrics')).text()).toContain(`memory_budget_bytes ${125 * MiB}\n`);
    sidecar.signal('SIGTERM');
    await sidecar.finished;
  });

  test('needs no privilege to serve /dev/fd/N, and stops once its files are closed', async (context) => {
    const { expect } = context;
    const asApp = (...args) => run(BUCKETMOUNT, args, { uid: APP_USER, gid: APP_USER, cwd: '/' });
    const reach = await asApp('--version').catch(() => undefined);
    context.skip(reach?.code !== 0, 'other users cannot run this checkout');

    const pod = await createPod(context);
    await pod.client.put('input.txt', 'old\n');
    const daemon = await pod.startOnDescriptor();
    const app = pod.startApp(`
      cat "$BUCKET/input.txt"; read -r; cat "$BUCKET/input.txt"
      exec 3> "$BUCKET/held"; echo holding; read -r; echo late >&3`);
    await app.said('old');
    await pod.client.put('input.txt', 'newer\n');
    expect(await asApp('refresh', `/proc/${daemon.child.pid}/fd/7`)).toMatchObject({ code: 0 });
    app.resume();
    await app.said('newer\nholding');

    daemon.child.kill('SIGTERM');
    await waitFor('the daemon to find the mount busy', () => daemon.output.stderr.includes('Serving on'));
    app.resume();
    expect(await daemon.finished).toMatchObject({ code: 0 });
    expect(await pod.stored('held')).toBe('late\n');
  });
});

test('a descriptor that is no FUSE connection is refused', async ({ expect }) => {
  const args = ['mem://', '/dev/fd/0', '--foreground', '--cache-dir', scratchDirectory()];
  expect(await cli(args)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^bucketmount: \/dev\/fd\/0 is not an open descriptor of \/dev\/fuse\. .*\n$/),
  });
});
