// The entry point of a detached daemon: see launch.ts.
import { once } from 'node:events';
import { failureOf } from './failure.js';
import type { StartMessage } from './launch.js';
import type { MountPlan } from './plan.js';
import { serve } from './serve.js';

function tellParent(message: StartMessage): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

/** Called if the parent goes away during start-up: an interrupted `bucketmount mount` must leave no mount. */
function giveUp(): void {
  process.kill(process.pid, 'SIGTERM');
}

const [plan] = (await once(process, 'message')) as [MountPlan];
if (!process.connected) giveUp();
process.once('disconnect', giveUp);

try {
  const code = await serve(plan, (label) => {
    process.off('disconnect', giveUp);
    void tellParent({ ready: { pid: process.pid, label } });
  });
  process.exit(code);
} catch (error) {
  await tellParent({ failure: failureOf(error) });
  process.exit(1);
}
