// The peers, and how to mount each with tuned flags. Run this file to install rclone and s3fs. geesefs and mountpoint-s3
// have no package, and are taken from the PATH if they are there.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { S3_KEYS } from '../../test/support/environment.js';
import { aptInstall, run, TOOLS, which } from '../../test/support/servers/tools.js';

export const RCLONE = join(TOOLS, 'bin', 'rclone');

const versionOf = (command, pattern) => pattern.exec(spawnSync(command, ['--version']).output?.join('') ?? '')?.[1];
const words = (...lines) => lines.flatMap((line) => line.split(' '));

const trusting = (caBundle) => caBundle && { SSL_CERT_FILE: caBundle, CURL_CA_BUNDLE: caBundle };
const AWS_ENVIRONMENT = {
  AWS_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
  AWS_EC2_METADATA_DISABLED: 'true',
};

/** conda-forge's build is static, so it works outside its conda environment. */
function fetchRclone() {
  const scratch = mkdtempSync(join(TOOLS, 'rclone-'));
  const prefix = join(scratch, 'environment');
  const create = words('create --quiet --yes --override-channels --channel conda-forge --always-copy');
  try {
    run('micromamba', [...create, '--prefix', prefix, 'rclone>=1.73']);
    renameSync(join(prefix, 'bin', 'rclone'), RCLONE);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

/** Distributions ship an rclone without parallel read streams. Building a current one takes minutes. */
function installRclone() {
  mkdirSync(dirname(RCLONE), { recursive: true });
  if (which('micromamba')) fetchRclone();
  else if (which('go')) run('go', ['install', 'github.com/rclone/rclone@v1.75.0'], { env: { GOBIN: dirname(RCLONE) } });
  else throw new Error(`installing rclone takes micromamba or Go: install either, or put rclone 1.73+ at ${RCLONE}`);
}

// No one setting suits every job, so each peer has `flags` for all of them and `tuning` for each kind of load.
// `command` gives what to spawn for a mount that stays in the foreground. Each peer gets its keys and region
// explicitly, and none is given an option (env_auth, iam_role, ecs, iam) that would make it ask a metadata address.
// Uploads carry a checksum, as bucketmount's do.

export const rclone = {
  name: 'rclone',
  install: installRclone,
  version: () => (existsSync(RCLONE) ? versionOf(RCLONE, /rclone v(\S+)/) : undefined),
  flags: words(
    '--use-server-modtime --size-only --no-checksum --ignore-checksum',
    '--s3-use-unsigned-payload=true',
    '--s3-no-head --s3-no-check-bucket --s3-list-version=2 --transfers=64 --checkers=64 --attr-timeout=10s',
    '--s3-chunk-size=8M --s3-upload-concurrency=16 --max-read-ahead=4M',
  ),
  tuning: {
    stream: words('--vfs-read-chunk-streams=16 --vfs-read-chunk-size=8M'),
    seek: words('--vfs-read-chunk-size=64k --buffer-size=0 --vfs-read-wait=0'),
    // New files need no HEAD for their mtime. With the write cache, the mtime is then sent with the upload.
    create: words('--use-server-modtime=false'),
    'write-back': words('--vfs-cache-mode=writes --vfs-write-back=10ms'),
  },
  command: ({ bucket: { name, endpoint, caBundle }, directory, scratch, flags }) => ({
    argv: [RCLONE, 'mount', `:s3:${name}`, directory, '--config=/dev/null', `--cache-dir=${scratch}`, ...flags],
    env: {
      ...trusting(caBundle),
      RCLONE_S3_PROVIDER: 'Other',
      RCLONE_S3_ENDPOINT: endpoint,
      RCLONE_S3_REGION: 'us-east-1',
      RCLONE_S3_ENV_AUTH: 'false',
      RCLONE_S3_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
      RCLONE_S3_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
    },
  }),
};

export const s3fs = {
  name: 's3fs',
  install: () => aptInstall('s3fs'),
  version: () => versionOf('s3fs', /File System V(\S+)/),
  flags: words('-olistobjectsv2,enable_noobj_cache,complement_stat,big_writes,multireq_max=64,parallel_count=16'),
  tuning: {
    seek: words('-oparallel_count=1,multipart_size=5'),
    // Skips the requests that probe for other tools' directory formats. Directories with no marker become invisible.
    create: words('-onotsup_compat_dir'),
  },
  command: ({ bucket: { name, endpoint, caBundle }, directory, scratch, flags }) => ({
    argv: ['s3fs', name, directory, '-f', `-ourl=${endpoint},use_path_request_style,tmpdir=${scratch}`, ...flags],
    env: { ...trusting(caBundle), AWSACCESSKEYID: S3_KEYS.accessKeyId, AWSSECRETACCESSKEY: S3_KEYS.secretAccessKey },
  }),
};

export const geesefs = {
  name: 'geesefs',
  version: () => versionOf('geesefs', /version (\S+)/),
  flags: words(
    '--region=us-east-1 --no-detect --list-type=2 --memory-limit=1000',
    '--max-flushers=64 --max-parallel-parts=16 --max-parallel-copy=64',
  ),
  tuning: { 'write-through': ['--fsync-on-close'] },
  command: ({ bucket: { name, endpoint, caBundle }, directory, flags }) => ({
    argv: ['geesefs', '-f', `--endpoint=${endpoint}`, ...flags, name, directory],
    env: { ...AWS_ENVIRONMENT, ...trusting(caBundle) },
  }),
};

// Without a throughput it would ask the instance metadata address what machine it is on.
export const mountpoint = {
  name: 'mountpoint-s3',
  version: () => versionOf('mount-s3', /mount-s3 ([\d.]+)/),
  takesAttributes: false,
  flags: words(
    '--region=us-east-1 --force-path-style --maximum-throughput-gbps=10',
    '--allow-delete --allow-overwrite --metadata-ttl=60',
  ),
  tuning: {},
  command: ({ bucket: { name, endpoint, caBundle }, directory, flags }) => ({
    argv: ['mount-s3', name, directory, '-f', `--endpoint-url=${endpoint}`, ...flags].concat(
      caBundle ? `--ca-bundle=${caBundle}` : [],
    ),
    env: AWS_ENVIRONMENT,
  }),
};

export const PEERS = [geesefs, mountpoint, rclone, s3fs];

export function installPeers(peers = PEERS) {
  for (const peer of peers) if (!peer.version()) peer.install?.();
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  installPeers();
  for (const peer of PEERS) console.log(peer.name, peer.version() ?? 'is not on the PATH');
}
