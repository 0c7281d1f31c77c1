// The child process that writes invalidations to /dev/fuse, because those writes can block (see invalidations.ts).
//
// Each batch arrives on standard input, prefixed by its length, and is acknowledged with one byte. The writes run on
// the pool's single thread. A whole batch is queued at once, since awaiting each write costs two context switches.
import { read, readFileSync, readSync, write, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { MAX_INVALIDATION_BATCH, OUT_HEADER_SIZE, REQUEST_BUFFER_SIZE } from './protocol.js';

const [INPUT, OUTPUT, DEVICE] = [0, 1, 3];
const CHECK_INTERVAL = 50;
const [server, daemon] = process.argv.slice(2).map(Number);
const batch = Buffer.allocUnsafe(MAX_INVALIDATION_BATCH);

/** If only the server has died, the next one answers the caller whose lock we wait for. */
function isDaemonGone(): boolean {
  if (process.ppid === server) return false;
  try {
    return /^State:\s+[ZX]/m.test(readFileSync(`/proc/${daemon}/status`, 'latin1'));
  } catch {
    return true;
  }
}

/** Fails the requests that the daemon never read, since one of their callers may hold the lock that we wait for. */
function refuseRequests(): void {
  const message = Buffer.allocUnsafe(REQUEST_BUFFER_SIZE);
  try {
    while (readSync(DEVICE, message) > 0) {
      message.writeUInt32LE(OUT_HEADER_SIZE, 0);
      message.writeInt32LE(-constants.errno.ENOTCONN, 4);
      writeSync(DEVICE, message, 0, OUT_HEADER_SIZE);
    }
  } catch {
    // No request is left, or the last one takes no reply. The next check continues from here.
  }
}

/** False at the end of the input. */
async function receive(length: number): Promise<boolean> {
  for (let filled = 0; filled < length;) {
    const count = await new Promise<number>((resolve) =>
      read(INPUT, batch, filled, length - filled, null, (error, bytes) => resolve(error ? 0 : bytes)),
    );
    if (count === 0) return false;
    filled += count;
  }
  return true;
}

function writeInvalidations(length: number): Promise<void> {
  return new Promise((resolve) => {
    let unwritten = 0;
    // An error means that the kernel has nothing cached under that name, or that the mount is gone.
    const written = () => --unwritten === 0 && resolve();
    for (let at = 0; at < length; at += batch.readUInt32LE(at), unwritten++) {
      write(DEVICE, batch, at, batch.readUInt32LE(at), null, written);
    }
  });
}

// Many writes fail, and a stack trace for each would cost more than the write.
Error.stackTraceLimit = 0;

const watch = setInterval(() => {
  if (isDaemonGone()) refuseRequests();
}, CHECK_INTERVAL);

while (await receive(4)) {
  const length = batch.readUInt32LE(0);
  if (!(await receive(length))) break;
  await writeInvalidations(length);
  writeSync(OUTPUT, '.');
}
clearInterval(watch);
