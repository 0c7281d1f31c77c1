// Reads and sets the attributes of a local file, never through a symbolic link. Node has no calls for extended
// attributes, and rounds times to microseconds, so on Linux those go to the C library.
import fs from 'node:fs/promises';
import { getSystemErrorName } from 'node:util';
import { StoreError } from '../../store/errors.js';

/** What is left out is left as it is. Times are in nanoseconds. */
export interface FileAttributes {
  permissions?: number;
  uid?: number;
  gid?: number;
  atime?: bigint;
  mtime?: bigint;
  xattrs?: ReadonlyMap<string, Uint8Array>;
}

const NANOSECONDS = 1_000_000_000n;
const [AT_FDCWD, AT_SYMLINK_NOFOLLOW] = [-100, 0x100];
const UTIME_OMIT = (1n << 30n) - 2n;
/** Linux allows no longer value, and no longer list of names. */
const XATTR_SIZE_MAX = 65_536;
/** The system assigns this label by the file's location. */
const SECURITY_LABEL = 'security.selinux';

async function loadLibc() {
  const { default: koffi } = await import('koffi');
  const libc = koffi.load(null);
  const bind = (name: string, result: string, parameters: string[]) => {
    const call = libc.func(name, result, parameters) as (...args: unknown[]) => number | bigint;
    return (...args: unknown[]): number => {
      const value = Number(call(...args));
      if (value >= 0) return value;
      const code = getSystemErrorName(-koffi.errno());
      throw Object.assign(new Error(`${code}, ${name}`), { code });
    };
  };
  return {
    utimensat: bind('utimensat', 'int', ['int', 'str', 'void *', 'int']),
    listxattr: bind('llistxattr', 'long', ['str', 'void *', 'size_t']),
    getxattr: bind('lgetxattr', 'long', ['str', 'str', 'void *', 'size_t']),
    setxattr: bind('lsetxattr', 'int', ['str', 'str', 'void *', 'size_t', 'int']),
    buffer: Buffer.alloc(XATTR_SIZE_MAX),
  };
}

let loaded: ReturnType<typeof loadLibc> | undefined;
const linux = async () => (process.platform === 'linux' ? (loaded ??= loadLibc()) : undefined);

async function readXattrs(path: string): Promise<Map<string, Uint8Array>> {
  const libc = await linux();
  if (!libc) return new Map();
  const { buffer } = libc;
  try {
    const names = buffer.toString('utf8', 0, libc.listxattr(path, buffer, buffer.length)).split('\0');
    const valueOf = (name: string) => Buffer.from(buffer.subarray(0, libc.getxattr(path, name, buffer, buffer.length)));
    return new Map(names.filter((name) => name && name !== SECURITY_LABEL).map((name) => [name, valueOf(name)]));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOTSUP') return new Map();
    throw error;
  }
}

export async function readAttributes(path: string): Promise<FileAttributes> {
  const { mode, uid, gid, mtimeNs } = await fs.lstat(path, { bigint: true });
  const xattrs = await readXattrs(path);
  return { permissions: Number(mode) & 0o7777, uid: Number(uid), gid: Number(gid), mtime: mtimeNs, xattrs };
}

function timespecOf(time: bigint | undefined): bigint[] {
  if (time === undefined) return [0n, UTIME_OMIT];
  const fraction = ((time % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
  return [(time - fraction) / NANOSECONDS, fraction];
}

async function setTimes(path: string, { atime, mtime }: FileAttributes): Promise<void> {
  if (mtime === undefined) return;
  const libc = await linux();
  const seconds = (time: bigint) => Number(time / 1000n) / 1e6;
  if (!libc) return fs.lutimes(path, seconds(atime ?? mtime), seconds(mtime));
  libc.utimensat(AT_FDCWD, path, BigInt64Array.from([atime, mtime].flatMap(timespecOf)), AT_SYMLINK_NOFOLLOW);
}

async function setXattrs(path: string, { xattrs = new Map() }: FileAttributes): Promise<void> {
  if (xattrs.size === 0) return;
  const libc = await linux();
  if (!libc) throw new Error('this needs Linux');
  for (const [name, value] of xattrs) libc.setxattr(path, name, value, value.length, 0);
}

/** Throws unless the file then has them all. */
export async function setAttributes(path: string, attributes: FileAttributes): Promise<void> {
  const set = (what: string, work: Promise<void>) =>
    work.catch((cause: unknown) => {
      const { code, message } = cause as NodeJS.ErrnoException;
      throw new StoreError('unsupported', `its copy cannot be given its ${what} (${code ?? message})`, { cause });
    });
  const stats = await fs.lstat(path);
  const { permissions, uid = stats.uid, gid = stats.gid } = attributes;
  // A change of owner clears the setuid bit and capabilities, so it comes first.
  if (uid !== stats.uid || gid !== stats.gid) await set('owner', fs.lchown(path, uid, gid));
  await set('extended attributes', setXattrs(path, attributes));
  if (permissions !== undefined && !stats.isSymbolicLink()) await set('mode', setMode(path, permissions));
  await set('time', setTimes(path, attributes));
}

/** Some file systems accept a mode and keep another. */
async function setMode(path: string, permissions: number): Promise<void> {
  await fs.chmod(path, permissions);
  if (((await fs.lstat(path)).mode & 0o7777) !== permissions) throw new Error('the file system keeps another');
}
