// Makes the current process a mount's daemon: its supervisor, or else its only server.
import { membersOf, type StoreSpec } from '../config/store-spec.js';
import { usesKernelFrontEnd } from '../fuse/index.js';
import type { MountPlan } from './plan.js';

/** Such a store is the server's own memory, so a new server would find it empty. */
function isInMemory(spec: StoreSpec): boolean {
  return spec.type === 'plain' ? /^mem:/i.test(spec.url) : membersOf(spec).some(isInMemory);
}

/** Resolves, once the mount has gone, to the code that the process must now exit with. */
export async function runDaemon(plan: MountPlan, onReady: (label: string) => void): Promise<number> {
  const { options, store } = plan;
  if (options.supervise && usesKernelFrontEnd(options.fuse) && !isInMemory(store)) {
    return (await import('./supervisor/index.js')).supervise(plan, onReady);
  }
  const [{ serve }, { borrowCredentials }] = await Promise.all([import('./serve.js'), import('./lent-credentials.js')]);
  return serve(borrowCredentials(plan), onReady);
}
