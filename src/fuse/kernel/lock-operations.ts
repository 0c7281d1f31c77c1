// GETLK, SETLK and SETLKW, which carry `flock` too. The offsets are those of `fuse_lk_in`.
import type { FileLock, FileSystem } from '../../vfs/api.js';
import { lockOut } from './encode.js';
import { LK_FLOCK, LOCK_TYPE, Opcode } from './protocol.js';
import { empty, reply, type Operations, type Reply } from './reply.js';
import type { Request } from './request.js';

function lockOf(request: Request): FileLock {
  return {
    kind: request.u32(40) & LK_FLOCK ? 'flock' : 'record',
    owner: request.lockOwner(8),
    start: request.bigU64(16),
    end: request.bigU64(24),
    mode: request.u32(32) === LOCK_TYPE.exclusive ? 'exclusive' : 'shared',
    pid: request.u32(36),
  };
}

export function lockOperations(fs: FileSystem): Operations {
  function setLock(request: Request, wait: boolean): Promise<Reply> {
    const [handle, lock] = [request.u64(0), lockOf(request)];
    if (request.u32(32) === LOCK_TYPE.unlock) return fs.unlock(handle, lock).then(empty);
    request.cancel = new AbortController();
    return fs.lock(handle, lock, { wait, signal: request.cancel.signal }).then(empty);
  }

  return {
    [Opcode.getlk]: async (request) => reply(lockOut(await fs.testLock(request.u64(0), lockOf(request)))),
    [Opcode.setlk]: (request) => setLock(request, false),
    [Opcode.setlkw]: (request) => setLock(request, true),
  };
}
