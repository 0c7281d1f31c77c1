// Makes the current process one of a supervisor's servers.
import type { Logger } from 'pino';
import { openSqlite } from '../../support/sqlite.js';
import { failureOf } from '../failure.js';
import { borrowCredentials } from '../lent-credentials.js';
import { createLog } from '../log.js';
import type { MountPlan } from '../plan.js';
import { prepareMount } from '../prepare.js';
import { serve } from '../serve.js';
import { Channel, SupervisorLink, tell } from './link.js';
import type { Briefing, Turn } from './protocol.js';

/** Throws unless this program can read the mount's state, load its addons and plugins, and reach the store. */
async function rehearse(channel: Channel, plan: MountPlan, log: Logger): Promise<void> {
  channel.readState({ epoch: 1 });
  openSqlite(':memory:').close();
  const { store } = await prepareMount(plan, log, { isMounted: true, checksStore: true });
  await store.close();
}

/** Resolves only if it fails to start. */
export async function runServer(briefing: Briefing, given: Turn | undefined): Promise<number> {
  const channel = new Channel(briefing, given?.epoch === 0);
  let { plan } = briefing;
  let turn = given;
  try {
    const log = await createLog(plan, briefing.pid, briefing.descriptors.log);
    if (!turn) {
      await rehearse(channel, borrowCredentials(plan), log);
      await tell({ prepared: true });
      ({ turn, plan } = await channel.turn.promise);
    }
    const link = new SupervisorLink(channel, turn, (err) =>
      log.error({ err }, "Cannot record the mount's state, so the mount will end if this server does"),
    );
    return link.exit(await serve(borrowCredentials(plan), (label) => void tell({ ready: { label } }), { link, log }));
  } catch (error) {
    await tell({ failure: failureOf(error) });
    return 1;
  }
}
