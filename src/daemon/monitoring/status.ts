// A daemon's status. `bucketmount status --json` prints it, so its fields are a public interface.
import type { MemberStatus, StoreBacklog } from '../../open/index.js';
import type { Guarantees } from '../../store/guarantees.js';
import type { Backlog, Counters } from '../../vfs/volume-api.js';
import type { TrafficReport } from './traffic.js';

export interface Conflict {
  time: string;
  path: string;
  keptAs: string;
}

export type Member = Pick<MemberStatus, 'name' | 'health' | 'requests' | 'errors'> & {
  source: string;
  /** A daemon of an earlier release does not report these. */
  guarantees?: Guarantees;
};

/** `killed` is by SIGKILL, as for memory. `requested` is by `bucketmount restart`. */
export type RestartCause = 'crashed' | 'killed' | 'unresponsive' | 'requested';

export interface RestartReport {
  count: number;
  causes: Record<RestartCause, number>;
  last?: { time: string; cause: RestartCause; reason: string };
}

export const NO_RESTARTS: RestartReport = {
  count: 0,
  causes: { crashed: 0, killed: 0, unresponsive: 0, requested: 0 },
};

export interface MountStatus {
  /** `draining` lasts from the unmount until pending changes have been sent or given up. */
  state: 'serving' | 'draining';
  directory: string;
  /** Without its secrets. */
  source: string;
  /** The process that lasts as long as the mount, and takes its signals: the supervisor, if there is one. */
  pid: number;
  serverPid: number;
  supervised: boolean;
  /** The counters and the conflicts are since the last of these. */
  restarts: RestartReport;
  since: string;
  readOnly: boolean;
  writeBack: boolean;
  memory: { budget: number; resident: number };
  pending: Backlog;
  /** Changes that are in the store but not yet replicated to a mirror's backup. */
  backup: StoreBacklog;
  counters: Counters;
  /** The last few, oldest first. */
  conflicts: Conflict[];
  store: TrafficReport;
  /** The buckets that the store is made of. A plain store is its own only member. */
  members: Member[];
}
