// Only a mount shows whether one is allowed: a container may have the device and the helper, and still refuse.
import { mkdir, mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MOUNT_OPTIONS } from '../../config/options.js';
import { withDefaults } from '../../config/table.js';
import { createMemoryDriver } from '../../drivers/memory.js';
import { loadFrontEnd, probeMount } from '../../fuse/index.js';
import { NO_LOG as log } from '../../support/log.js';
import { openVolume } from '../../vfs/index.js';
import { ok, type Verdict } from './finding.js';
import type { DoctorOptions } from './options.js';

async function mountIn(scratch: string, { fuse, allowOther }: DoctorOptions): Promise<void> {
  const frontEnd = await loadFrontEnd(fuse);
  const directory = join(scratch, 'mount');
  await mkdir(directory);
  const places = { cacheDir: join(scratch, 'cache'), stateDir: join(scratch, 'state') };
  const volume = await openVolume(createMemoryDriver(), { ...withDefaults(MOUNT_OPTIONS, {}), ...places }, log);
  try {
    const session = await frontEnd(volume.fs, { directory, label: 'mem://', readOnly: true, allowOther, log });
    const verdict = await probeMount(directory).finally(() => session.unmount({ lazy: true }));
    if (verdict !== 'answers') throw new Error(`A trial mount was made, but is ${verdict}`);
  } finally {
    await volume.close();
  }
}

/** Mounts an empty store in memory on a temporary directory, and leaves nothing behind. */
export async function tryMount(options: DoctorOptions): Promise<Verdict> {
  const scratch = await realpath(await mkdtemp(join(tmpdir(), 'bucketmount-doctor-')));
  await mountIn(scratch, options).finally(() => rm(scratch, { recursive: true, force: true }));
  return ok(`A trial mount${options.allowOther ? ' with --allow-other' : ''} answers`);
}
