import { expect, test } from 'vitest';
import { S_IFDIR, S_IFLNK, S_IFREG } from '../../src/store/formats/mode.js';
import { decodeAttributes, decodeXattrs, encodeXattrs, formatTime } from '../../src/store/formats/posix-metadata.js';

test.each([
  ['s3fs', { mode: '33188', uid: '7', gid: '8' }, { type: S_IFREG, permissions: 0o644, uid: 7, gid: 8 }],
  ['rclone', { mode: '100755' }, { type: S_IFREG, permissions: 0o755 }],
  ['rclone, with a leading zero', { mode: '0100600' }, { type: S_IFREG, permissions: 0o600 }],
  ['gsutil', { 'goog-reserved-posix-mode': '640', 'goog-reserved-posix-uid': '7' }, { permissions: 0o640, uid: 7 }],
  ['s3fs, a link', { mode: '41471' }, { type: S_IFLNK, permissions: 0o777 }],
  ['blobfuse, a link', { is_symlink: 'true' }, { type: S_IFLNK }],
  ['gcsfuse, a link', { gcsfuse_symlink_target: 'x' }, { type: S_IFLNK }],
  ['gcsfuse, a time', { gcsfuse_mtime: '1970-01-01T00:00:01.000000002Z' }, { mtime: 1_000_000_002n }],
  ['rclone, a short fraction', { mtime: '1.5' }, { mtime: 1_500_000_000n }],
])('reads the attributes of %s', (_, metadata, attributes) => {
  expect(decodeAttributes(metadata, false)).toEqual(attributes);
});

test('a value that makes no sense counts as absent', () => {
  const nonsense = { mode: 'rw-', uid: '-1', gid: '4294967296', mtime: 'yesterday', atime: '1e9', ctime: '' };
  expect(decodeAttributes(nonsense, false)).toEqual({});
  expect(decodeAttributes({ mode: String(S_IFDIR | 0o755) }, false)).toEqual({});
  expect(decodeXattrs({ xattr: '%7Bcut' }).size).toBe(0);
});

test.each([0n, 1n, -1n, -1_500_000_000n, 1_700_000_000_123_456_789n, 2n ** 63n])('the time %i survives', (mtime) => {
  expect(decodeAttributes({ mtime: formatTime(mtime) }, false).mtime).toBe(mtime);
});

test('xattrs survive with any name and bytes, as ASCII', () => {
  const xattrs = new Map([
    ['user.é "x"', Buffer.from([0, 255, 10])],
    ['user.empty', Buffer.alloc(0)],
  ]);
  const metadata = encodeXattrs(xattrs);
  expect(metadata.xattr).toMatch(/^[!-~]+$/);
  expect(decodeXattrs(metadata)).toEqual(xattrs);
});
