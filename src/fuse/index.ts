// fuse/ owns mounting, and translates kernel requests into calls of vfs/api.ts. It has two front ends: kernel/ speaks
// /dev/fuse directly, and native/ goes through libfuse. It imports vfs/ and support/, and knows no provider.
import { UserError } from '../support/user-error.js';
import type { FrontEnd } from './front-end.js';
import { platform } from './platform/index.js';

export type { FrontEnd, FuseSession, MountRequest } from './front-end.js';
export { requireFuse, unmountDirectory } from './mount-helper.js';
export { isDeadMount, prepareMountPoint, probeMount } from './mount-point.js';
export { findMount, listMounts, type Mount } from './mount-table.js';

export type FrontEndChoice = 'auto' | 'kernel' | 'native';

/** Only that one passes locks on, and can hand its connection to another process. */
export function usesKernelFrontEnd(choice: FrontEndChoice): boolean {
  return choice !== 'native' && platform.hasKernelFrontEnd;
}

/** Each front end loads native code, so only the chosen one is imported. */
export async function loadFrontEnd(choice: FrontEndChoice): Promise<FrontEnd> {
  const { hasKernelFrontEnd } = platform;
  if (choice === 'kernel' && !hasKernelFrontEnd)
    throw new UserError('The kernel front end needs Linux. Use --fuse native.');
  if (choice === 'native' || !hasKernelFrontEnd) return (await import('./native/index.js')).loadNativeFrontEnd();
  return (await import('./kernel/index.js')).mountKernel;
}
