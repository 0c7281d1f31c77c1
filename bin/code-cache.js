// Keeps what V8 compiled in ~/.cache/bucketmount/code, for the next process. Any failure here only costs time.
// Node 20 has no `module.enableCompileCache`.
const fs = require('node:fs');
const { basename, dirname, isAbsolute, join } = require('node:path');
const { Script } = require('node:vm');
const { crc32 } = require('node:zlib');
const { withUsualFlags } = require('./compiler.js');

const CHECKSUM_SIZE = 4;
/** V8 compiles a function at its first call, so saving waits for the exit, or until a daemon has started. */
const SAVE_DELAY = 5000;

const isOurs = ({ uid }) => uid === process.geteuid();
const isPrivate = (stats) => isOurs(stats) && (stats.mode & 0o077) === 0;

/** The code is run as it is found, so nobody else may have had a way to write it. */
function privateDirectory() {
  try {
    const { XDG_CACHE_HOME: chosen = '', HOME: home = '' } = process.env;
    let path = isAbsolute(chosen) ? chosen : join(home, '.cache');
    // A home with no cache directory is left as it is, and so is another user's, which sudo may pass on.
    if (!isAbsolute(path) || !isOurs(fs.statSync(path))) return undefined;
    for (const name of ['bucketmount', 'code']) {
      path = join(path, name);
      if (!fs.existsSync(path)) fs.mkdirSync(path, { recursive: true, mode: 0o700 });
      if (!isOurs(fs.statSync(path))) return undefined;
    }
    return isPrivate(fs.lstatSync(path)) ? path : undefined;
  } catch {
    return undefined;
  }
}

/** V8 checks only the source's length, and may crash on damaged data, so the checksum covers both. */
function read(path, sourceChecksum) {
  let fd;
  try {
    fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK);
    if (!isPrivate(fs.fstatSync(fd))) return undefined;
    const entry = fs.readFileSync(fd);
    const code = entry.subarray(CHECKSUM_SIZE);
    return entry.readUInt32LE(0) === crc32(code, sourceChecksum) ? code : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function write(path, sourceChecksum, script) {
  const temporary = `${path}.${process.pid}`;
  try {
    const code = withUsualFlags(() => script.createCachedData());
    const checksum = Buffer.alloc(CHECKSUM_SIZE);
    checksum.writeUInt32LE(crc32(code, sourceChecksum));
    fs.writeFileSync(temporary, Buffer.concat([checksum, code]), { flag: 'wx', mode: 0o600 });
    fs.renameSync(temporary, path);
  } catch {
    try {
      fs.unlinkSync(temporary);
    } catch {
      // It was never made.
    }
  }
}

const directory = privateDirectory();
const unsaved = [];

function save() {
  for (const entry of unsaved.splice(0)) write(...entry);
}
process.on('exit', save);

/** Like `new Script`. An entry belongs to one path and one Node, so an upgrade of ours replaces it. */
exports.compile = function compile(source, filename) {
  if (!directory) return new Script(source, { filename });
  const owner = crc32(`${process.version} ${process.arch} ${dirname(filename)}`).toString(16);
  const path = join(directory, `${owner}-${basename(filename)}.v8`);
  const sourceChecksum = crc32(source);
  const cachedData = read(path, sourceChecksum);
  const script = withUsualFlags(() => new Script(source, { filename, cachedData }));
  if (!cachedData || script.cachedDataRejected) {
    if (unsaved.length === 0) setTimeout(save, SAVE_DELAY).unref();
    unsaved.push([path, sourceChecksum, script]);
  }
  return script;
};
