// Everything that differs between operating systems, so that other code need not check which one it runs on.
import type { FileSystem } from '../../vfs/api.js';
import type { MountRequest } from '../front-end.js';

/** What marks a mount as ours in the mount table. */
export const SUBTYPE = 'bucketmount';

export interface Mount {
  /** With symlinks resolved. */
  directory: string;
  type: string;
  label: string;
  /** Whether bucketmount made it. */
  ours: boolean;
  /** `MAJOR:MINOR`, on Linux. */
  device?: string;
}

export type CommandLine = [program: string, ...args: string[]];

export interface Platform {
  /** Whether we can speak to the kernel with no libfuse between. */
  hasKernelFrontEnd: boolean;
  /** The directory that lists the calling process's open descriptors. */
  descriptorDirectory: string;

  /** Throws a `UserError` with the remedy unless this process can use FUSE. */
  requireFuse(): Promise<void>;
  /** Beside those that every system takes. Not yet escaped. */
  mountOptions(request: MountRequest): string[];
  /** The first entry whose pattern matches the mount error applies. */
  mountRemedies: [complaint: RegExp, remedy: string][];
  /** For when no binding of libfuse loads. */
  bindingRemedy: string;
  /** To be tried in order, until one succeeds. */
  unmountCommands(directory: string, options: { lazy: boolean }): Promise<CommandLine[]>;
  /** Every mount, oldest first. It accesses no mount itself, which may be dead or hung. */
  readMountTable(): Promise<Mount[]>;
  /** For a binding that does not report the end of its mount. Call before mounting, and call the result afterwards. */
  watchForDisconnection(directory: string): () => Promise<void>;

  /** The file system as this system's programs expect it. */
  adapt(fs: FileSystem): FileSystem;
  /** Whether the kernel gathers writes in its cache, and sends whole pages later. */
  writesBackPages: boolean;
  flags: { renameNoReplace: number; xattrCreate: number; xattrReplace: number };
  /** The errno for an extended attribute that a file lacks. */
  noSuchXattr: number;
}
