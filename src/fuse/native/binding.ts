// The two libraries that give Node libfuse's path-based API. native-notes/bindings.md lists the faults of each.
import { createRequire } from 'node:module';
import { UserError } from '../../support/user-error.js';
import type { Owner } from '../../vfs/api.js';
import { platform } from '../platform/index.js';

const BINDINGS = ['fuse-napi', 'fuse-native'] as const;
export type BindingName = (typeof BINDINGS)[number];

/** A bigint where it does not fit in 53 bits. */
export type Int64 = number | bigint;
export type Callback = (status: number, ...results: unknown[]) => void;
export type Handlers = Record<string, (...args: never[]) => void>;

export interface Fuse {
  mount(done: (error?: Error | null) => void): void;
  unmount(done: (error?: Error | null) => void): void;
  /** Only in fuse-napi, and only in a handler and in the work that it starts. */
  context?(): (Owner & { pid: number; fileInfo: { writepage: boolean } | null }) | null;
  /** The argument for libfuse. Neither binding has a setting for every option that we need. */
  _fuseOptions(): string;
}

export interface FuseClass {
  new (directory: string, handlers: Handlers, settings: object): Fuse;
  unmount(directory: string, done: (error: null) => void): void;
  /** Only in fuse-napi. */
  UTIME_NOW?: number;
  UTIME_OMIT?: number;
}

/** A binding wired to the file system, and ready to mount. */
export interface Adapter {
  fuse: Fuse;
  /** Mount options that only this binding needs. */
  options: string[];
  /** Call once it is mounted. Resolves when the kernel has ended the connection. */
  disconnected: () => Promise<void>;
}

export interface Binding {
  name: BindingName;
  Fuse: FuseClass;
}

/** Each binding links against a library of the system's. Debian's fuse3 package does not bring the older one. */
const LIBRARY_PACKAGES = {
  'libfuse.so.2': 'libfuse2 (libfuse2t64 from Debian 13 and Ubuntu 24.04 on, fuse-libs on Fedora)',
  'libfuse3.so': 'fuse3',
};

function remedyFor(failures: string): string {
  const missing = Object.entries(LIBRARY_PACKAGES).find(([library]) => failures.includes(library));
  return missing ? `Install the package ${missing[1]}` : platform.bindingRemedy;
}

/** The first binding that loads, or the one that BUCKETMOUNT_FUSE_BINDING names. */
export function loadBinding(wanted = process.env.BUCKETMOUNT_FUSE_BINDING): Binding {
  const candidates = BINDINGS.filter((name) => !wanted || name === wanted);
  if (candidates.length === 0) {
    throw new UserError(`BUCKETMOUNT_FUSE_BINDING is "${wanted ?? ''}". Set it to ${BINDINGS.join(' or ')}.`);
  }
  const failures = [];
  for (const name of candidates) {
    try {
      return { name, Fuse: createRequire(import.meta.url)(name) as FuseClass };
    } catch (error) {
      failures.push(`${name}: ${(error as Error).message.trim().replace(/\n.*/s, '')}`);
    }
  }
  const reasons = failures.join('; ');
  throw new UserError(`No FUSE binding loads (${reasons}). ${remedyFor(reasons)}, or see native-notes/install.md.`);
}
