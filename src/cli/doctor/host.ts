// What a mount needs of this machine, whatever its store.
import { dirname } from 'node:path';
import { rootDirectories } from '../../config/directories.js';
import { makeAddress } from '../../daemon/control/address.js';
import { failureOf } from '../../daemon/failure.js';
import { listMounts, loadFrontEnd, probeMount, requireFuse } from '../../fuse/index.js';
import { manifest } from '../manifest.js';
import { count } from '../output.js';
import { examineCacheDirectory, examineJournalDirectory } from './directories.js';
import { failed, ok, skipped, warning, type Examination, type Verdict } from './finding.js';
import type { DoctorOptions } from './options.js';

const TROUBLESHOOTING = 'See native-notes/troubleshooting.md';
const CHOOSE_DIRECTORY = 'Choose another place with --cache-dir';

function examineNode(): Verdict {
  const least = manifest().engines.node.replace('>=', '');
  const found = process.versions.node;
  return found.localeCompare(least, 'en', { numeric: true }) >= 0
    ? ok(`Node.js ${found} on ${process.platform} ${process.arch}`)
    : failed(`Node.js ${found} is too old`, `Install Node.js ${least} or later`);
}

async function examineSqlite(): Promise<Verdict> {
  (await import('../../support/sqlite.js')).openSqlite(':memory:').close();
  return ok('The addon loads');
}

/** The trial mount fails if it needs a binding of libfuse and none loads. Otherwise that is only worth a mention. */
async function examineFuse(): Promise<Verdict> {
  await requireFuse();
  return loadFrontEnd('native').then(
    () => ok('Installed'),
    (error: unknown) => ok(`Installed, but not for --fuse native: ${failureOf(error).message}`),
  );
}

async function examineMounts(): Promise<Verdict> {
  const directories = (await listMounts()).filter(({ ours }) => ours).map(({ directory }) => directory);
  const verdicts = await Promise.all(directories.map(probeMount));
  const those = (verdict: string) => directories.filter((_, index) => verdicts[index] === verdict).join(', ');
  if (those('dead')) {
    return warning(`The daemon has died: ${those('dead')}`, 'Mount it again, which sends what was pending');
  }
  if (those('stuck')) return warning(`No answer from ${those('stuck')}`, TROUBLESHOOTING);
  return ok(directories.length === 0 ? 'None' : `${count(directories.length, 'mount')}, and none is dead or stuck`);
}

export async function examineHost(host: Examination, options: DoctorOptions): Promise<void> {
  await host.run('node', 'Install bucketmount again', examineNode);
  const hasSqlite = await host.run('sqlite', 'Install bucketmount again', examineSqlite);
  const hasFuse = await host.run('fuse', TROUBLESHOOTING, examineFuse);
  await host.run('mount', TROUBLESHOOTING, async () =>
    hasSqlite && hasFuse
      ? (await import('./trial-mount.js')).tryMount(options)
      : skipped(`It needs ${hasFuse ? 'SQLite' : 'FUSE'}`),
  );

  const roots = () => rootDirectories(options.cacheDir);
  await host.run('cache', CHOOSE_DIRECTORY, () => examineCacheDirectory(roots().cache, options.diskCache));
  await host.run('journal', CHOOSE_DIRECTORY, () => examineJournalDirectory(roots().state));
  await host.run('control', 'Make /tmp writable', () => ok(`Sockets go in ${dirname(makeAddress('/').socket)}`));
  await host.run('mounts', TROUBLESHOOTING, examineMounts);
}
