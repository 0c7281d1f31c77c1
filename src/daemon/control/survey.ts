// Lists the bucketmount mounts on this host, each with its daemon's status.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeadMount, listMounts } from '../../fuse/index.js';
import { ignore } from '../../support/promises.js';
import { UserError } from '../../support/user-error.js';
import type { MountStatus } from '../monitoring/status.js';
import { listAddresses, mountPointOf, type Address } from './address.js';
import { ask, dial } from './client.js';
import { placeOf } from './find.js';

export interface Unreachable {
  /** `foreign`: we have no access to the daemon's control socket, as with another user's mount. */
  state: 'dead' | 'unresponsive' | 'foreign';
  directory: string;
  source?: string;
  pid?: number;
}

export type SurveyResult = (MountStatus | Unreachable) & { logFile?: string };

const TIMEOUT = 5000;

async function askDaemon(address: Address, wanted: (directory: string) => boolean): Promise<SurveyResult | undefined> {
  const record = address.readRecord();
  const socket = record && wanted(record.directory) ? await dial(address) : undefined;
  if (!record || !socket) return undefined;
  const { directory, pid, logFile } = record;
  const silent: Unreachable = { state: 'unresponsive', directory, pid };
  // The daemon may exit during the request.
  const status = await Promise.race([ask(socket, 'status').catch(ignore), sleep(TIMEOUT, silent, { ref: false })]);
  socket.destroy();
  return status && { ...status, directory, logFile };
}

/** All of them, or only the one on `only`. A daemon that is draining is among them, though its mount has gone. */
export async function survey(only?: string): Promise<SurveyResult[]> {
  const wanted = (directory: string) => only === undefined || directory === only;
  const answers = await Promise.all(listAddresses().map((address) => askDaemon(address, wanted)));
  const daemons = answers.filter((answer) => answer !== undefined);

  const others = (await listMounts())
    .filter(({ ours, directory }) => ours && wanted(directory))
    .filter(({ directory }) => !daemons.some((daemon) => daemon.directory === directory))
    .map(async ({ directory, label }): Promise<Unreachable> => {
      return { state: (await isDeadMount(directory)) ? 'dead' : 'foreign', directory, source: label };
    });
  return [...daemons, ...(await Promise.all(others))].sort((a, b) => a.directory.localeCompare(b.directory));
}

export async function surveyOne(typedPath: string): Promise<SurveyResult> {
  const directory = (await placeOf(typedPath))?.directory ?? mountPointOf(typedPath);
  const [result] = await survey(directory);
  if (result) return result;
  throw new UserError(`No bucket is mounted on ${directory}. "bucketmount status" lists the mounts`);
}
