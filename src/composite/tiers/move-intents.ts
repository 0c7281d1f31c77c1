// A move's copy may land after the file was deleted, and the mover may die before it can withdraw it. So a mover posts a
// notice and then checks its source, and a deletion removes the file and then reads the notices: one sees the other.
import { createHash } from 'node:crypto';
import type { Call, Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError, unlessAborted } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { pagesBelow } from '../../store/listing.js';
import { outcomeOf } from '../../store/outcome.js';
import { landingTime } from '../../store/wrappers/retry.js';
import { ignore } from '../../support/promises.js';
import { deleteFrom } from '../members/removal.js';

/** Among the leases, which no sweep moves and no listing shows. An empty object is not taken for one. */
const PREFIX = `${LOCKS_PREFIX}move.`;
/** In milliseconds. */
const POLL_INTERVAL = 250;
const ABANDONED_AFTER = 86_400_000;

export type Wait = (milliseconds: number) => Promise<unknown>;

const stemOf = (key: string) => `${PREFIX}${createHash('sha256').update(key).digest('hex').slice(0, 32)}.`;
const nonceIn = ({ key }: ObjectInfo) => key.slice(key.lastIndexOf('.') + 1);

export class MoveIntents {
  /** How long after its notice a copy may land, unless its bytes are still flowing. */
  private readonly term: number;

  constructor(
    private readonly hot: Driver,
    timeout: number,
    private readonly wait: Wait,
  ) {
    this.term = timeout + landingTime(timeout);
  }

  /** A refusal is passed over: a hot store that is full must still be able to shed files. */
  async post(key: string, nonce: string, call: Call): Promise<void> {
    const details = { headers: {}, metadata: {} };
    const outcome = await outcomeOf(this.hot.put(stemOf(key) + nonce, [], { details }, call));
    if (outcome.kind === 'unknown') throw outcome.error;
  }

  /** One that is left only delays a deletion. */
  async remove(key: string, nonce: string, call: Call): Promise<void> {
    await this.hot.delete([{ key: stemOf(key) + nonce }], call).catch(ignore);
  }

  /** Waits until the notices that these keys have now are removed or have run out, and gives their nonces. */
  async awaitMoves(keys: string[], call?: Call): Promise<Set<string>> {
    const stems = new Set(keys.map(stemOf));
    const all = await this.list(call);
    let open = all.filter((intent) => stems.has(intent.key.slice(0, -nonceIn(intent).length)));
    const nonces = new Set(open.map(nonceIn));
    const age = Math.max(0, Math.min(...open.map(({ modified }) => Date.now() - modified)));
    for (let left = this.term - age; left > 0 && open.length > 0; left -= POLL_INTERVAL) {
      await unlessAborted(() => this.wait(POLL_INTERVAL), call?.signal);
      call?.onProgress?.();
      open = (await this.list(call)).filter((intent) => nonces.has(nonceIn(intent)));
    }
    const abandoned = all.filter(({ modified }) => Date.now() - modified > ABANDONED_AFTER);
    const spent = [...new Set([...open, ...abandoned].map(({ key }) => key))].map((key) => ({ key }));
    await deleteFrom(this.hot, spent, call).catch(ignore);
    return nonces;
  }

  private async list(call?: Call): Promise<ObjectInfo[]> {
    const intents: ObjectInfo[] = [];
    try {
      for await (const page of pagesBelow(this.hot, PREFIX, call)) intents.push(...page);
    } catch (error) {
      // Credentials for one directory must still be able to delete in it.
      if (!isStoreError(error, 'denied')) throw error;
    }
    return intents;
  }
}
