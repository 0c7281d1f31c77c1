// The entry point of a detached daemon: see launch.ts.
import { failureOf } from './failure.js';
import type { StartMessage } from './launch.js';
import { borrowCredentials } from './lent-credentials.js';
import type { MountPlan } from './plan.js';
import { serve } from './serve.js';

function tellParent(message: StartMessage): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

/** Called if the parent goes away during start-up: an interrupted `bucketmount mount` must leave no mount. */
function giveUp(): void {
  process.kill(process.pid, 'SIGTERM');
}

async function main(plan: MountPlan): Promise<number> {
  if (!process.connected) giveUp();
  process.once('disconnect', giveUp);
  try {
    return await serve(borrowCredentials(plan), (label) => {
      process.off('disconnect', giveUp);
      void tellParent({ ready: { pid: process.pid, label } });
    });
  } catch (error) {
    await tellParent({ failure: failureOf(error) });
    return 1;
  }
}

// If the event loop runs dry, the daemon has not finished. The bundle is CommonJS, so there is no top-level await.
process.exitCode = 1;
process.once('message', (plan) => void main(plan as MountPlan).then((code) => process.exit(code)));
