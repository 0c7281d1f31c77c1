// Where a mount's daemon is found. The place depends on the mount point and its owner alone, and on no variable or
// option, so a login shell, cron and a service all agree on it. It is also short, as a socket's path must be.
import { lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { digestOf } from '../../config/directories.js';
import { UserError } from '../../support/user-error.js';
import { canonicalPath, descriptorOf } from '../paths.js';

/** Lies beside the socket, and outlives a daemon that is killed. */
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
/** A user's directory under /run is not among them: it goes at logout, and a mount does not. */
const HOMES = [...(uid === 0 ? ['/var/run/bucketmount'] : []), `/tmp/bucketmount-${uid}`];

/** Anyone can take a name in /tmp, so a directory proves nothing by being there. */
function isPrivate(home: string): boolean {
  try {
    const stat = lstatSync(home);
    return stat.isDirectory() && stat.uid === uid && (stat.mode & 0o077) === 0;
  } catch {
    return false;
  }
}

/** Every process has a /dev/fd of its own, so to others the mount of a descriptor goes by `/proc/PID/fd/N`. */
export function publicNameOf(directory: string): string {
  const descriptor = descriptorOf(directory);
  return descriptor === undefined ? directory : `/proc/${process.pid}/fd/${descriptor}`;
}

/** The name that a daemon would be found by, from what a user typed. */
export function mountPointOf(typed: string): string {
  return /^\/proc\/\d+\/fd\/\d+$/.test(typed) ? typed : canonicalPath(typed);
}

const addressIn = (home: string, directory: string) => new Address(`${home}/${digestOf(directory)}`);

/** Those of all this user's daemons, the dead ones too. */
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
      // Either it is there already, or the next one has to do.
    }
    if (isPrivate(home)) return addressIn(home, directory);
  }
  throw new UserError(
    `The control socket needs ${HOMES.join(' or ')} to be a directory of yours with mode 700. Remove it or put it right`,
  );
}
