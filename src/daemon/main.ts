// The entry point of a detached daemon (see launch.ts), and of each server that a supervisor starts.
import { failureOf } from './failure.js';
import type { Orders, StartMessage } from './launch.js';
import { runDaemon } from './run.js';
import type { Briefing, Turn } from './supervisor/protocol.js';

function tellParent(message: StartMessage): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

/** Called if the parent goes away during start-up: an interrupted `bucketmount mount` must leave no mount. */
function giveUp(): void {
  process.kill(process.pid, 'SIGTERM');
}

async function detached({ plan, endsWithParent }: Orders): Promise<number> {
  if (!process.connected) giveUp();
  process.once('disconnect', giveUp);
  try {
    return await runDaemon(plan, (label) => {
      if (!endsWithParent) process.off('disconnect', giveUp);
      void tellParent({ ready: { pid: process.pid, label } });
    });
  } catch (error) {
    await tellParent({ failure: failureOf(error) });
    return 1;
  }
}

async function main(first: Orders | { briefing: Briefing; turn?: Turn }): Promise<number> {
  if (!('briefing' in first)) return detached(first);
  const { runServer } = await import('./supervisor/server.js');
  return runServer(first.briefing, first.turn);
}

// If the event loop runs dry, the daemon has not finished. The bundle is CommonJS, so there is no top-level await.
process.exitCode = 1;
process.once('message', (first) => void main(first as Orders).then((code) => process.exit(code)));
