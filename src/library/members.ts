// Statistics and health of the buckets that a store is made of.
import type { MemberStatus, Store } from '../open/index.js';
import { unlessAborted } from '../store/errors.js';
import type { Meter } from '../store/wrappers/metrics.js';
import { ignore } from '../support/promises.js';

interface MemberState {
  /** Its name in the config file, or else its label. */
  name: string;
  /** Its URL, without secrets. */
  label: string;
  health: 'up' | 'down';
}

/** Counted since the store was opened. `health` is that of the last request. */
export interface MemberStats extends MemberState {
  requests: number;
  /** Requests that failed. An answer such as "not found" is no failure. */
  errors: number;
  bytesDownloaded: number;
  bytesUploaded: number;
}

export interface MemberHealth extends MemberState {
  /** Of one listing, in milliseconds. */
  latency?: number;
  error?: string;
}

export interface StoreHealth {
  /** Whether every member is up. */
  ok: boolean;
  members: MemberHealth[];
}

async function probe(member: MemberStatus): Promise<MemberHealth> {
  const [{ name, label }, started] = [member, performance.now()];
  try {
    await member.check();
    return { name, label, health: 'up', latency: Math.round(performance.now() - started) };
  } catch (error) {
    return { name, label, health: 'down', error: (error as Error).message };
  }
}

export class Members {
  private readonly traffic = new WeakMap<Meter[], { download: number; upload: number }>();

  constructor(private readonly store: Store) {
    for (const member of store.members()) this.trafficOf(member);
  }

  stats(): MemberStats[] {
    return this.store.members().map((member) => {
      const [{ name, label, health, requests, errors }, { download, upload }] = [member, this.trafficOf(member)];
      return { name, label, health, requests, errors, bytesDownloaded: download, bytesUploaded: upload };
    });
  }

  async health(signal?: AbortSignal): Promise<StoreHealth> {
    const members = await unlessAborted(() => Promise.all(this.store.members().map(probe)), signal);
    return { ok: members.every(({ health }) => health === 'up'), members };
  }

  /** The bytes of a member that a reload added are counted from when it is first asked about. */
  private trafficOf({ meters }: MemberStatus) {
    const known = this.traffic.get(meters);
    if (known) return known;
    const bytes = { download: 0, upload: 0 };
    meters.push({ began: ignore, ended: ignore, moved: (direction, amount) => void (bytes[direction] += amount) });
    this.traffic.set(meters, bytes);
    return bytes;
  }
}
