// What a supervisor and its servers say to each other, over Node's IPC channel. After an upgrade they are of different
// releases, so fields may only be added.
import type { DescriptorName } from '../../support/supervision.js';
import type { Failure } from '../failure.js';
import type { Loan } from '../loans.js';
import type { RestartReport } from '../monitoring/status.js';
import type { MountPlan } from '../plan.js';

/** A server that ends on purpose exits with this plus the mount's exit code. Node uses no such code itself. */
export const FINISHED = 100;
/** The server's end of the socket that carries descriptors to the supervisor. */
export const DESCRIPTOR_SOCKET = 4;

/** A Node, and the `bin/daemon.js` that it runs. */
export interface Program {
  node: string;
  script: string;
}

export interface Briefing {
  plan: MountPlan;
  /** The numbers that the kept descriptors have in the server. */
  descriptors: Partial<Record<DescriptorName, number>>;
  pid: number;
  since: string;
}

/** Until it has this, a server changes nothing. */
export interface Turn {
  /** How many servers have had a turn before. */
  epoch: number;
  /** When the last of them ended. */
  interruptedAt?: number;
  restarts: RestartReport;
}

export type ToServer =
  /** With no turn, it checks that it could serve, and answers `prepared`. */
  | { briefing: Briefing; turn?: Turn }
  | { turn: Turn; plan: MountPlan }
  | { signal: NodeJS.Signals }
  | { ping: true }
  | { restartFailure: Failure }
  | Loan;

export type FromServer =
  | { prepared: true }
  | { ready: { label: string } }
  | { failure: Failure }
  | { pong: true }
  | { progressed: true }
  /** The descriptor is waiting on the socket. */
  | { keep: DescriptorName }
  | { drop: DescriptorName }
  | { reloaded: MountPlan }
  | { restart: Program }
  /** It is letting go of the journal, so no server may follow it. */
  | { closing: true }
  | Loan;
