// Every option of a mount. The flags, the `-o` options, the help and docs/options.md all come from here.
import { defaultMemory } from './memory.js';
import { POLICY_OPTIONS } from './policy-options.js';
import { type Given, type OptionTable, type Values } from './table.js';
import {
  address,
  choice,
  duration,
  headerLine,
  numericId,
  path,
  permissions,
  repeatable,
  size,
  text,
  toggle,
} from './values.js';

export const COMMON_OPTIONS = {
  config: { kind: path('FILE'), summary: 'The config file, in place of ~/.config/bucketmount/config.toml' },
  plugin: { kind: repeatable(path('FILE')), summary: 'An ES module that adds a driver; may be repeated' },
} satisfies OptionTable;

export type CommonOptions = Given<typeof COMMON_OPTIONS>;

/**
 * What a driver is configured with. Each is a flag, a config key and, unless secret, a key of a source URL's query.
 * None has a default here: each provider has its own.
 */
export const STORE_OPTIONS = {
  endpoint: { kind: text('URL'), summary: 'The address of an S3-compatible store or of an emulator' },
  addressing: {
    kind: choice('auto', 'path', 'virtual'),
    summary: "How an S3 URL names the bucket: path-style, or virtual-host style in the endpoint's host name",
  },
  region: { kind: text('NAME'), summary: "The bucket's region" },
  profile: { kind: text('NAME'), summary: 'A profile of the AWS config and credentials files' },
  anonymous: { kind: toggle, summary: 'Send no credentials, for a public bucket' },
  account: { kind: text('NAME'), summary: 'An Azure storage account, or a Cloudflare account id' },
  keyFile: {
    kind: path('FILE'),
    summary: 'A file of Google credentials in JSON, or one with an Azure connection string, account key or SAS token',
  },
  storageClass: { kind: text('NAME'), summary: 'The storage class or access tier of new objects' },
  sse: { kind: choice('managed', 'kms', 'customer'), summary: 'Server-side encryption of new objects' },
  sseKmsKey: { kind: text('ID'), summary: 'The key for --sse kms' },
  sseKeyFile: {
    kind: path('FILE'),
    summary: 'The key for --sse customer, unless it is in BUCKETMOUNT_SSE_CUSTOMER_KEY',
  },
  checksums: {
    kind: choice('auto', 'off'),
    summary: 'Whether uploads carry a checksum for the store to verify; off is for a store that refuses them',
  },
  requesterPays: { kind: toggle, summary: 'Accept the charges of a requester-pays bucket' },
  caBundle: { kind: path('FILE'), summary: 'Certificate authorities to trust, in PEM form' },
  header: { kind: repeatable(headerLine), summary: 'An extra header for an HTTP source; may be repeated' },
  createDir: { kind: toggle, summary: 'Make the directory of a local store if it is missing' },
} satisfies OptionTable;

export type StoreOptions = Given<typeof STORE_OPTIONS>;

const ACCESS_OPTIONS = {
  readOnly: { kind: toggle, default: 'off', summary: 'Refuse every change' },
  allowOther: { kind: toggle, default: 'off', summary: 'Let other users in, as far as the modes allow' },
  noexec: { kind: toggle, default: 'off', summary: 'Let no program be run from the mount' },
  uid: {
    kind: numericId,
    default: { shown: 'yours', get: () => process.getuid?.() ?? 0 },
    summary: 'The owner of objects that record none',
  },
  gid: {
    kind: numericId,
    default: { shown: 'yours', get: () => process.getgid?.() ?? 0 },
    summary: 'The group of objects that record none',
  },
  fileMode: { kind: permissions, default: '644', summary: 'The mode of files that record none' },
  dirMode: { kind: permissions, default: '755', summary: 'The mode of directories that record none' },
  attributes: {
    kind: choice('auto', 'always', 'never'),
    default: 'auto',
    summary: 'When to fetch modes, owners and times that a listing lacks: auto does in directories known to have them',
  },
} satisfies OptionTable;

const CONSISTENCY_OPTIONS = {
  writeBack: {
    kind: toggle,
    default: 'off',
    summary: 'Return from close, rename, unlink and mkdir once the local journal has the change',
  },
  onConflict: {
    kind: choice('keep-both', 'overwrite'),
    default: 'keep-both',
    summary: 'What to do when someone else has changed a file that we are writing',
  },
  flushEvery: {
    kind: duration({ least: '0', most: '7d' }),
    default: '0',
    summary: 'Send a file that stays open this long after it was written to; 0 waits for close or fsync',
  },
  locks: {
    kind: choice('local', 'bucket'),
    default: 'local',
    summary: 'Where flock, fcntl locks, O_EXCL and mkdir hold: on this mount, or on every mount with this option',
  },
  hardLinks: {
    kind: choice('refuse', 'copy'),
    default: 'refuse',
    summary: 'What link does: fail with EPERM, or make a copy in the bucket unless the name exists',
  },
  metadataTtl: {
    kind: duration({ least: '0', most: 'forever' }),
    default: '10s',
    summary: "How long other writers' changes may go unseen, from 0 to forever",
  },
  timeout: {
    // Node's timers overflow at 24.8 days.
    kind: duration({ least: '100ms', most: '7d' }),
    default: '60s',
    summary: 'How long a call may make no progress before it fails',
  },
} satisfies OptionTable;

const DAEMON_OPTIONS = {
  foreground: { kind: toggle, default: 'off', summary: 'Stay until unmounted, and log to standard error' },
  supervise: {
    kind: toggle,
    default: 'on',
    summary: 'Restart the server if it dies, so that programs only pause. --no-supervise turns that off',
  },
  memory: {
    kind: size({ least: '16MiB' }),
    default: { shown: '512MiB, less under a cgroup limit', get: () => defaultMemory(process.constrainedMemory()) },
    summary: 'One budget for cached blocks, read-ahead, upload buffers and inodes',
  },
  cacheDir: {
    kind: path('DIR'),
    summary: 'Keep the cache, the journal and the log here instead of in the XDG directories',
  },
  diskCache: {
    kind: size({ least: '0' }),
    default: '0',
    summary: 'Keep this much of what was read on disk, from one mount to the next',
  },
  fuse: {
    kind: choice('auto', 'kernel', 'native'),
    default: 'auto',
    summary: 'The FUSE front end: auto is kernel on Linux and native elsewhere',
  },
  volname: { kind: text('NAME'), summary: "The volume's name in the Finder, on macOS" },
  drainTimeout: {
    kind: duration({ least: '0', most: '7d' }),
    default: '60s',
    summary: 'How long after SIGTERM the daemon may serve and drain before it gives up',
  },
  listen: { kind: address, summary: 'Serve /healthz and /metrics here; a port alone means loopback' },
  logLevel: { kind: choice('debug', 'info', 'warn', 'error'), default: 'info', summary: 'The least that is logged' },
  logFile: { kind: path('FILE'), summary: 'Append the log to this file' },
} satisfies OptionTable;

export const OPTION_GROUPS: Record<string, OptionTable> = {
  Store: STORE_OPTIONS,
  Access: ACCESS_OPTIONS,
  Consistency: CONSISTENCY_OPTIONS,
  Policy: POLICY_OPTIONS,
  Daemon: DAEMON_OPTIONS,
};

export const MOUNT_OPTIONS = {
  ...STORE_OPTIONS,
  ...ACCESS_OPTIONS,
  ...CONSISTENCY_OPTIONS,
  ...POLICY_OPTIONS,
  ...DAEMON_OPTIONS,
};
export type MountOptions = Values<typeof MOUNT_OPTIONS>;
