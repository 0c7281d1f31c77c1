// A plugin. While the file TRAP exists, the server dies once for each call that must not be done twice: after the call
// has taken effect, and just before the reply or, if the file says "after", just after it. Each is noted in TRAP.log.
import fs from 'node:fs';

const { TRAP } = process.env;
const SLOT_SIZE = 2 ** 20 + 2 ** 16;
const CALLS = {
  ...{ 6: 'symlink', 8: 'mknod', 9: 'mkdir', 10: 'unlink', 11: 'rmdir', 12: 'rename', 13: 'link', 14: 'open' },
  ...{ 16: 'write', 21: 'setxattr', 24: 'removexattr', 35: 'create', 45: 'rename' },
};

const targetOf = (fd) => (fs.existsSync(`/proc/self/fd/${fd}`) ? fs.readlinkSync(`/proc/self/fd/${fd}`) : '');
const slots = Number(fs.readdirSync('/proc/self/fd').find((fd) => targetOf(fd).includes('bucketmount-requests')));

function callOf(unique) {
  const header = Buffer.alloc(16);
  for (let at = 0; fs.readSync(slots, header, 0, header.length, at) > 0; at += SLOT_SIZE) {
    if (header.readBigUInt64LE(8) === unique) return CALLS[header.readUInt32LE(4)];
  }
}

const { writevSync } = fs;
fs.writevSync = (fd, parts, ...rest) => {
  const unique = fs.existsSync(TRAP) && targetOf(fd) === '/dev/fuse' && parts[0].readBigUInt64LE(8);
  const line = unique && callOf(unique) && `${callOf(unique)} ${unique}\n`;
  if (line && !fs.readFileSync(`${TRAP}.log`, 'utf8').includes(line)) {
    fs.appendFileSync(`${TRAP}.log`, line);
    if (fs.readFileSync(TRAP, 'utf8') === 'after') writevSync(fd, parts);
    process.kill(process.pid, 'SIGKILL');
  }
  return writevSync(fd, parts, ...rest);
};
