// Sends conditions in the form that this store takes, and stops sending one that it turns out to refuse.
import type { Log } from '../../support/log.js';
import type { EnforcedConditions, Expectation } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { sendAgain } from './failures.js';
import type { Condition, Preset } from './presets.js';

type Headers = Record<string, string>;

const NAMES: Record<Condition, string> = {
  put: 'a put',
  completeUpload: 'the end of a multipart upload',
  copyTarget: 'the target of a copy',
  copySource: 'the source of a copy',
  delete: 'a delete',
};

export class Preconditions {
  private readonly refused: Set<Condition>;
  private quotesEtags: boolean;
  /** Until a put has matched a version, a refusal may only mean that the store wants its ETags in quotes. */
  private quotingKnown: boolean;

  constructor(
    preset: Preset,
    /** The driver's capabilities, updated in place. The conditions wrapper reads them before each call. */
    private readonly enforced: EnforcedConditions,
    private readonly log: Log,
  ) {
    this.refused = new Set(preset.refuses);
    this.quotesEtags = this.quotingKnown = preset.quotesEtags;
  }

  etag(version: string): string {
    return this.quotesEtags ? `"${version}"` : version;
  }

  /** Calls `send` with the headers for these conditions. The likeliest to be refused comes first. */
  async apply<T>(wanted: Partial<Record<Condition, Expectation>>, send: (headers: Headers) => Promise<T>): Promise<T> {
    const headers: Headers = {};
    const sent: Condition[] = [];
    for (const [condition, expect] of Object.entries(wanted) as [Condition, Expectation][]) {
      if (expect === undefined || this.refused.has(condition)) continue;
      sent.push(condition);
      if (expect === null) headers['if-none-match'] = '*';
      else headers[condition === 'copySource' ? 'x-amz-copy-source-if-match' : 'if-match'] = this.etag(expect);
    }
    try {
      return await send(headers);
    } catch (error) {
      const [suspect] = sent;
      if (!suspect || !isStoreError(error, 'unsupported')) throw error;
      this.giveUp(suspect);
      // The retry passes through the conditions wrapper again, which now emulates the check.
      throw sendAgain(error.message);
    }
  }

  /** As `apply`, for a put. `versionNow` is asked only if the store's refusal is in doubt. */
  async applyToPut<T>(
    expect: Expectation,
    send: (headers: Headers) => Promise<T>,
    versionNow: () => Promise<string | undefined>,
  ): Promise<T> {
    if (this.quotingKnown || !expect) return this.apply({ put: expect }, send);
    const quoted = this.quotesEtags;
    try {
      const result = await this.apply({ put: expect }, send);
      [this.quotesEtags, this.quotingKnown] = [quoted, true];
      return result;
    } catch (error) {
      if (!isStoreError(error, 'precondition') || (await versionNow()) !== expect) throw error;
      if (quoted) this.giveUp('put');
      else this.quotesEtags = true;
      throw sendAgain(error.message);
    }
  }

  private giveUp(condition: Condition): void {
    if (this.refused.has(condition)) return;
    this.refused.add(condition);
    this.enforced[condition] = false;
    this.log.warn(
      `the store refuses a condition on ${NAMES[condition]}, so the version is checked just before each one`,
    );
  }
}
