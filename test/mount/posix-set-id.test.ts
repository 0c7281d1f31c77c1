// What takes the set-id bits from a file: at once in `stat`, and in the bucket.
import { describe, expect, test } from 'vitest';
import { FRONT_ENDS } from '../fuse/front-ends.js';
import { IS_ROOT, sharedMount } from '../fuse/shared-mount.js';

const NOBODY = 65534;

/** `notOn` names the binding that cannot pass the request on. */
const CHANGES = [
  { name: 'an open with O_TRUNC', script: ': > f' },
  { name: 'a rewrite', script: 'echo new > f' },
  { name: 'an append', script: 'echo more >> f' },
  { name: 'a direct write', script: 'dd if=/dev/zero of=f bs=4096 count=1 oflag=direct conv=notrunc status=none' },
  { name: 'ftruncate', script: 'truncate -s 1 f' },
  { name: 'truncate', script: `perl -e 'truncate "f", 1 or die'` },
  { name: 'fallocate', script: 'fallocate -l 100 f', notOn: 'fuse-native' },
  { name: 'chgrp', script: `chgrp ${NOBODY} f` },
];

describe.runIf(IS_ROOT).each(FRONT_ENDS)('$name', (frontEnd) => {
  const shared = sharedMount(frontEnd);

  /** `stat` asks for the mode alone, which the kernel answers from its cache even after a change of size. */
  async function modesAfter(script, user) {
    const directory = shared.directory({ f: 'old\n' });
    await directory.sh(`chown ${NOBODY}:0 f; chmod 6777 f`);
    await shared.mount.sync();
    const shown = await directory.sh(`stat -c %a f; ${script}; stat -c %a f`, { user });
    await shared.mount.sync();
    const stored = Number((await directory.head('f')).metadata.mode) & 0o7777;
    return [...shown.trim().split('\n'), stored.toString(8)];
  }

  test.for(CHANGES.filter(({ notOn }) => notOn !== frontEnd.name))('$name by a user drops them', async ({ script }) => {
    expect(await modesAfter(script, NOBODY)).toEqual(['6777', '777', '777']);
  });

  test('an open for writing that changes nothing keeps them', async () => {
    expect(await modesAfter(': >> f', NOBODY)).toEqual(['6777', '6777', '6777']);
  });

  test.skipIf(frontEnd.name === 'fuse-native')('a rewrite by root keeps them', async () => {
    expect(await modesAfter('echo new > f')).toEqual(['6777', '6777', '6777']);
  });
});
