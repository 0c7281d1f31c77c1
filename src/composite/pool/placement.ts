// The order in which members are offered a new file.
import { setTimeout as sleep } from 'node:timers/promises';
import type { PoolStrategy } from '../../config/store-spec.js';
import type { PoolMember } from './member.js';

/** How long a member that failed to take a file is passed over, in milliseconds. */
const COOLDOWN = 30_000;

export class Placement {
  /** The round-robin position. It starts at random, or every one-file command would pick the first member. */
  private turn: number;
  private readonly failedAt = new Map<PoolMember, number>();
  private firstCount: Promise<unknown> | undefined;

  constructor(
    public strategy: PoolStrategy,
    /** How long the first file waits for the members' sizes. */
    private readonly memberTimeout: number,
    private readonly random: () => number,
  ) {
    this.turn = Math.floor(random() * 2 ** 30);
  }

  failed(member: PoolMember): void {
    this.failedAt.set(member, performance.now());
  }

  isFailing(member: PoolMember): boolean {
    return member.health.isDown() || performance.now() - (this.failedAt.get(member) ?? -Infinity) < COOLDOWN;
  }

  /** Those that are failing come last. */
  workingFirst(members: readonly PoolMember[]): PoolMember[] {
    const failing = members.filter((member) => this.isFailing(member));
    return [...members.filter((member) => !failing.includes(member)), ...failing];
  }

  async order(members: readonly PoolMember[]): Promise<PoolMember[]> {
    if (this.strategy === 'least-used') {
      const counts = Promise.all(members.map(({ usage }) => usage.refresh()));
      await (this.firstCount ??= Promise.race([counts, sleep(this.memberTimeout, undefined, { ref: false })]));
    }
    const working = members.filter((member) => !this.isFailing(member));
    // Members that score alike take turns.
    const start = this.turn++ % Math.max(working.length, 1);
    const scored = [...working.slice(start), ...working.slice(0, start)].map((member) => ({
      member,
      score: this.scoreOf(member),
    }));
    const best = scored.sort((a, b) => a.score - b.score).map(({ member }) => member);
    return [...best, ...members.filter((member) => !working.includes(member))];
  }

  /** The lowest goes first. */
  private scoreOf({ entry, usage }: PoolMember): number {
    switch (this.strategy) {
      case 'round-robin':
        return 0;
      case 'weighted-random':
        // Of exponential variables, each is the least with a chance in proportion to its rate.
        return entry.weight > 0 ? -Math.log(1 - this.random()) / entry.weight : Number.MAX_VALUE;
      case 'least-used':
        return usage.bytes;
      case 'least-errors':
        return entry.errors();
    }
  }
}
