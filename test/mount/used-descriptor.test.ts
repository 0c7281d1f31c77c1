// A parent keeps the descriptor of a mount, and gives it to a second daemon after the first was killed.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BUCKETMOUNT } from '../support/cli.js';
import { scratchDirectory } from '../support/mount.js';
import { canUnshare, createNamespace } from '../support/namespaces.js';

/** Each close of a file in the mount is a request, so only the app has one open. It writes when it is told to. */
const PARENT = `
  exec 7<>/dev/fuse
  mount -i -t fuse.bucketmount -o fd=7,rootmode=40000,user_id=0,group_id=0,default_permissions bucket "$MOUNT"
  serve() { exec "$BUCKETMOUNT" mount "local://$BUCKET" /dev/fd/7 --foreground --cache-dir "$CACHE"; }
  await_request() { until [[ $(< "/proc/$1/wchan") = request_wait_answer ]]; do sleep 0.02; done; }

  serve 2> /dev/null & first=$!
  coproc perl -e '$| = 1; open F, ">>", "$ENV{MOUNT}/held" or die; print "open\\n"; <STDIN>;
    print syswrite(F, "stray") ? "written" : "write: $!", "\\n"' 7>&-
  read -r <&"\${COPROC[0]}"
  exec 5<&"\${COPROC[0]}" 6>&"\${COPROC[1]}"
  kill -9 $first; wait $first || true`;

async function runParent({ onTestFinished }, setUp, script) {
  const [MOUNT, BUCKET, CACHE] = ['mount', 'bucket', 'cache'].map((name) => scratchDirectory(name));
  for (const name of ['held', 'other']) fs.writeFileSync(join(BUCKET, name), `${name}\n`);
  const namespace = await createNamespace(setUp);
  onTestFinished(() => namespace.close());
  const { stdout, stderr } = await namespace.start(['bash', '-ec', `${PARENT}\n${script}`], {
    env: { BUCKETMOUNT, MOUNT, BUCKET, CACHE, LC_ALL: 'C' },
  }).finished;
  return { stdout, stderr, stored: ['held', 'other'].map((name) => fs.readFileSync(join(BUCKET, name), 'utf8')) };
}

const REFUSED = {
  stdout: 'exit 1\nwrite: Transport endpoint is not connected\n',
  stderr: expect.stringContaining('bucketmount: /dev/fd/7 was served by an earlier daemon.'),
  stored: ['held\n', 'other\n'],
};

describe.skipIf(!canUnshare())('a second daemon on one descriptor', () => {
  test('fails the calls that wait, even where it cannot abort the connection', async (context) => {
    const outcome = await runParent(
      context,
      'mount -t tmpfs none /sys/fs/fuse/connections',
      `echo >&6; await_request $COPROC_PID
       (serve) || echo "exit $?"
       head -1 <&5`,
    );
    expect(outcome).toEqual(REFUSED);
  });

  test('aborts the connection, so that later calls fail too', async (context) => {
    const outcome = await runParent(
      context,
      'mountpoint -q /sys/fs/fuse/connections || mount -t fusectl none /sys/fs/fuse/connections',
      `grep -q fuse_connection /proc/self/fdinfo/7 || { echo unnamed; exit; }
       (serve) || echo "exit $?"
       echo >&6; head -1 <&5`,
    );
    context.skip(outcome.stdout === 'unnamed\n', 'this kernel does not name the connection');
    expect(outcome).toEqual(REFUSED);
  });
});
