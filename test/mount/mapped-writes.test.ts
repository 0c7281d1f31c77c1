// The kernel sends a mapping's dirty pages on whichever writable handle it likes.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { FRONT_ENDS } from '../fuse/front-ends.js';
import { mapShared } from '../fuse/libc.js';
import { sharedMount } from '../fuse/shared-mount.js';

// fuse-native does not say which writes come from the page cache.
describe.each(FRONT_ENDS.filter(({ name }) => name !== 'fuse-native'))('$name', (frontEnd) => {
  const shared = sharedMount(frontEnd);

  test.for([0, 1])('of two handles that map a file, number %i writes, and its close uploads', async (writer) => {
    const directory = shared.directory({ f: '0123456789' });
    const handles = [0, 1].map(() => {
      const fd = fs.openSync(directory.path('f'), 'r+');
      const mapping = mapShared(fd, 10);
      return { mapping, close: () => (mapping.unmap(), fs.closeSync(fd)) };
    });
    try {
      handles[writer].mapping.write(2, 'new');
      handles[writer].close();
      expect(String(await directory.bytes('f'))).toBe('01new56789');
    } finally {
      handles[1 - writer].close();
    }
  });
});
