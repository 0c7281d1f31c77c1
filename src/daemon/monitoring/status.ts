// What a daemon says of itself. `bucketmount status --json` prints this, so a change here is a change of interface.
import type { MemberStatus, StoreBacklog } from '../../open/index.js';
import type { Backlog, Counters } from '../../vfs/volume-api.js';
import type { TrafficReport } from './traffic.js';

export interface Conflict {
  time: string;
  path: string;
  keptAs: string;
}

export type Member = Pick<MemberStatus, 'name' | 'health' | 'requests' | 'errors'> & { source: string };

export interface MountStatus {
  /** It drains from when it is unmounted until it has sent what it can. */
  state: 'serving' | 'draining';
  directory: string;
  /** Without its secrets. */
  source: string;
  pid: number;
  since: string;
  readOnly: boolean;
  writeBack: boolean;
  memory: { budget: number; resident: number };
  pending: Backlog;
  /** What the store has, and a mirror's backup still lacks. */
  backup: StoreBacklog;
  counters: Counters;
  /** The last few, oldest first. */
  conflicts: Conflict[];
  store: TrafficReport;
  /** The buckets that the store is made of. A plain store is its own only member. */
  members: Member[];
}
