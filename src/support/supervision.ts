// What a server has from its supervisor.
import type { StateLog } from './state-log.js';

export type DescriptorName =
  'connection' | 'requests' | 'stateA' | 'stateB' | 'reservation' | 'control' | 'monitor' | 'log';

export interface Supervision {
  /** The supervisor's. */
  readonly pid: number;
  readonly state: StateLog;
  /** A descriptor that the supervisor has kept. It belongs to the caller. */
  inherited(name: DescriptorName): number | undefined;
  /** The supervisor keeps a copy for later servers, until `drop`. */
  keep(name: DescriptorName, fd: number): void;
  drop(name: DescriptorName): void;
  /** This server has done useful work, so if it is killed that is no crash loop. */
  progressed(): void;
}
