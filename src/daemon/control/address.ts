// The path of a mount's control socket. It depends only on the mount point and its owner, never on a variable or an
// option, so a login shell, cron and a service all agree on it. It is short enough for `sun_path`.
import { lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { digestOf } from '../../config/directories.js';
import { UserError } from '../../support/user-error.js';
import { canonicalPath, descriptorOf } from '../paths.js';

/** Stored beside the socket, so that it can be read after the daemon is killed. */
export interface MountRecord {
  pid: number;
  directory: string;
  stateDir: string;
  logFile: string | undefined;
}

export class Address {
  readonly socket: string;
  private readonly record: string;

  constructor(stem: string) {
    this.socket = `${stem}.sock`;
    this.record = `${stem}.json`;
  }

  readRecord(): MountRecord | undefined {
    try {
      return JSON.parse(readFileSync(this.record, 'utf8')) as MountRecord;
    } catch {
      return undefined;
    }
  }

  writeRecord(record: MountRecord): void {
    try {
      writeFileSync(this.record, JSON.stringify(record), { mode: 0o600 });
    } catch {
      // A mount on a full disk must still start and drain. Its socket works without the record.
    }
  }

  clear(): void {
    for (const path of [this.record, this.socket]) rmSync(path, { force: true });
  }
}

const uid = process.geteuid?.() ?? 0;
/** /run/user/UID is not a candidate: it is removed at logout, while the mount lives on. */
const HOMES = [...(uid === 0 ? ['/var/run/bucketmount'] : []), `/tmp/bucketmount-${uid}`];

/** Checks the owner and mode, since anyone can create this name in /tmp. */
function isPrivate(home: string): boolean {
  try {
    const stat = lstatSync(home);
    return stat.isDirectory() && stat.uid === uid && (stat.mode & 0o077) === 0;
  } catch {
    return false;
  }
}

/** /dev/fd is per process, so other processes address a `/dev/fd/N` mount as `/proc/PID/fd/N`. */
export function publicNameOf(directory: string, pid: number): string {
  const descriptor = descriptorOf(directory);
  return descriptor === undefined ? directory : `/proc/${pid}/fd/${descriptor}`;
}

/** The canonical mount point, by which a daemon is looked up, for a path that a user typed. */
export function mountPointOf(typed: string): string {
  return /^\/proc\/\d+\/fd\/\d+$/.test(typed) ? typed : canonicalPath(typed);
}

const addressIn = (home: string, directory: string) => new Address(`${home}/${digestOf(directory)}`);

/** The addresses of all this user's daemons, including dead ones. */
export function listAddresses(): Address[] {
  const home = HOMES.find(isPrivate);
  if (home === undefined) return [];
  return readdirSync(home)
    .filter((name) => name.endsWith('.json'))
    .map((name) => new Address(`${home}/${basename(name, '.json')}`));
}

/** Undefined if this user has never mounted anything. */
export function findAddress(directory: string): Address | undefined {
  const home = HOMES.find(isPrivate);
  return home === undefined ? undefined : addressIn(home, directory);
}

export function makeAddress(directory: string): Address {
  for (const home of HOMES) {
    try {
      mkdirSync(home, { mode: 0o700 });
    } catch {
      // Either it exists already, or the next candidate is tried.
    }
    if (isPrivate(home)) return addressIn(home, directory);
  }
  throw new UserError(
    `The control socket needs ${HOMES.join(' or ')} to be a directory of yours with mode 700. Remove it or put it right`,
  );
}
