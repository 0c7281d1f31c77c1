// The health check: whether programs can use the mount. The probe goes through the kernel, but not to the store.
import { findMount, probeMount } from '../../fuse/index.js';
import { descriptorOf } from '../paths.js';
import type { MountStatus } from './status.js';

/** How long a result is cached. Each probe starts a process, and anyone who can reach the port may request one. */
const VERDICT_LIFE = 1000;

async function findComplaint(directory: string): Promise<string | undefined> {
  // A plain directory would answer the probe too.
  if (!(await findMount(directory))?.ours) return 'not mounted';
  const verdict = await probeMount(directory);
  return verdict === 'answers' ? undefined : `the mount is ${verdict}`;
}

/** The check resolves to what is wrong, if anything is. */
export function healthCheck(): (status: MountStatus | undefined) => Promise<string | undefined> {
  let verdict: Promise<string | undefined> | undefined;
  return async (status) => {
    if (status?.state !== 'serving') return status?.state ?? 'starting';
    // The path of a `/dev/fd/N` mount is unknown, so it cannot be probed. It is connected, and this thread serves it.
    if (descriptorOf(status.directory) !== undefined) return undefined;
    verdict ??= findComplaint(status.directory).finally(() => {
      setTimeout(() => (verdict = undefined), VERDICT_LIFE).unref();
    });
    return verdict;
  };
}
