// A move's copy may land after the file was deleted, and the mover may crash before it removes that copy. So a mover
// writes an intent object and then checks its source, while a deletion removes the file and then lists the intents. At
// least one sees the other.
import { createHash } from 'node:crypto';
import type { Call, Driver, ObjectInfo } from '../../store/driver.js';
import { isStoreError, unlessAborted } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { pagesBelow } from '../../store/listing.js';
import { outcomeOf } from '../../store/outcome.js';
import { landingTime } from '../../store/wrappers/retry.js';
import { ignore } from '../../support/promises.js';
import { deleteFrom } from '../members/removal.js';

/** Intents share the leases' prefix, which sweeps and listings skip. They are empty, so they are not read as leases. */
const PREFIX = `${LOCKS_PREFIX}move.`;
/** In milliseconds. */
const POLL_INTERVAL = 250;
const ABANDONED_AFTER = 86_400_000;

export type Wait = (milliseconds: number) => Promise<unknown>;

const stemOf = (key: string) => `${PREFIX}${createHash('sha256').update(key).digest('hex').slice(0, 32)}.`;
const nonceIn = ({ key }: ObjectInfo) => key.slice(key.lastIndexOf('.') + 1);

export class MoveIntents {
  /** How long after its intent is written a copy may land, unless its bytes are still being sent. */
  private readonly term: number;

  constructor(
    private readonly hot: Driver,
    timeout: number,
    private readonly wait: Wait,
  ) {
    this.term = timeout + landingTime(timeout);
  }

  /** Writes the intent. A refusal is ignored, so that files can still be moved off a full hot store. */
  async post(key: string, nonce: string, call: Call): Promise<void> {
    const details = { headers: {}, metadata: {} };
    const outcome = await outcomeOf(this.hot.put(stemOf(key) + nonce, [], { details }, call));
    if (outcome.kind === 'unknown') throw outcome.error;
  }

  /** Deletes the intent. A failure is ignored: a leftover intent only delays a deletion. */
  async remove(key: string, nonce: string, call: Call): Promise<void> {
    await this.hot.delete([{ key: stemOf(key) + nonce }], call).catch(ignore);
  }

  /** Waits until the current intents for these keys are removed or expire, and returns their nonces. */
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
