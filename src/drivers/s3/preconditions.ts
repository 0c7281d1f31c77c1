// Sends conditions in the form that this store takes. A refusal is a conflict only if a look at the object agrees.
import type { Call, Expectation } from '../../store/driver.js';
import { isStoreError, sourceChanged, StoreError, unmet } from '../../store/errors.js';
import type { Context, Headers } from './context.js';
import { sendAgain } from './failures.js';
import type { Condition } from './presets.js';

/** What one key must hold for a request to go ahead. */
export interface Requirement {
  condition: Condition;
  key: string;
  expect: Expectation;
}

/** A requirement as it is sent. */
interface Clause extends Requirement {
  quoted: boolean;
}

type VersionNow = (key: string, call?: Call) => Promise<string | undefined>;

const NAMES: Record<Condition, string> = {
  put: 'a put',
  completeUpload: 'the end of a multipart upload',
  copyTarget: 'the target of a copy',
  copySource: 'the source of a copy',
  delete: 'a delete',
};

const isOfSource = ({ condition }: Requirement) => condition === 'copySource';

function conflictWith({ condition, key, expect }: Requirement, found: string | undefined): StoreError | undefined {
  const error = unmet(key, expect, found);
  if (error && condition === 'copySource') return sourceChanged({ key }, error);
  return condition === 'delete' && !found ? new StoreError('not-found', `"${key}" does not exist`) : error;
}

/** S3 answers 404, not 412, when a write expects a version and there is no object. */
function mayBeConflict(error: unknown, required: Requirement[]): error is StoreError {
  if (isStoreError(error, 'precondition')) return true;
  return isStoreError(error, 'not-found') && required.some(({ condition, expect }) => expect && condition !== 'delete');
}

export class Preconditions {
  private readonly withdrawn = new Set<Condition>();
  /** Where the store has shown that it wants other quoting than its preset's. */
  private readonly quoting = new Map<Condition, boolean>();

  constructor(
    private readonly context: Context,
    private readonly versionNow: VersionNow,
  ) {}

  isSent(condition: Condition): boolean {
    return !this.withdrawn.has(condition) && !this.context.preset.refuses.includes(condition);
  }

  headersFor(requirements: Requirement[]): Headers {
    return this.headersOf(this.usualForm(requirements));
  }

  /** Calls `send` with the headers for these requirements. If several are unmet, the first is reported. */
  async apply<T>(requirements: Requirement[], call: Call | undefined, send: (headers: Headers) => Promise<T>) {
    const required = requirements.filter(({ expect }) => expect !== undefined);
    const usual = this.usualForm(required);
    const others = this.otherForms(usual);

    for (let form = usual; ;) {
      try {
        const result = await send(this.headersOf(form));
        if (form !== usual) this.adopt(form, usual);
        return result;
      } catch (error) {
        const suspect = form.at(-1);
        if (suspect && isStoreError(error, 'unsupported')) {
          this.withdraw(suspect.condition, 'refuses');
          // The retry passes through the conditions wrapper again, which now checks first.
          throw sendAgain(error.message);
        }
        // A source that is gone, or too short for the range, may be reported as a bad argument.
        if (isStoreError(error, 'invalid')) await this.requireAll(required.filter(isOfSource), error, call);
        if (!mayBeConflict(error, required)) throw error;
        // This look is also the check for a form that leaves a condition out.
        await this.requireAll(required, error, call);
        const next = others.next();
        if (!next.done) form = next.value;
        else if (error.kind === 'not-found') throw error;
        else if (form.length > 0) throw sendAgain(`${error.message}, though the condition holds`);
        else throw new StoreError('invalid', `${error.message}, though it was sent no condition`);
      }
    }
  }

  /** Throws the conflict that a look at the objects shows, if there is one. */
  private async requireAll(required: Requirement[], refusal: StoreError, call: Call | undefined): Promise<void> {
    const keys = [...new Set(required.map(({ key }) => key))];
    const found = await Promise.all(keys.map((key) => this.versionNow(key, call))).catch((error: unknown) => {
      // Credentials that may write and not read leave only the store's word.
      if (!isStoreError(error, 'denied')) throw error;
      throw refusal.kind === 'not-found' ? new StoreError('precondition', refusal.message) : refusal;
    });
    for (const requirement of required) {
      const conflict = conflictWith(requirement, found[keys.indexOf(requirement.key)]);
      if (conflict) throw conflict;
    }
  }

  private usualForm(requirements: Requirement[]): Clause[] {
    return requirements
      .filter(({ condition, expect }) => expect !== undefined && this.isSent(condition))
      .map((one) => ({ ...one, quoted: this.quoting.get(one.condition) ?? this.context.preset.quotesEtags }));
  }

  /** What to try, in order, while the store refuses requirements that hold. */
  private *otherForms(usual: Clause[]): Generator<Clause[]> {
    if (usual.some(({ expect }) => expect)) yield usual.map((clause) => ({ ...clause, quoted: !clause.quoted }));
    // An object may have come and gone between the request and the look, as a lock does.
    if (usual.some(({ expect }) => expect === null)) yield* [usual, usual];
    const kept = usual.filter(({ condition, expect }) => !expect && this.context.preset.enforces.includes(condition));
    const suspects = usual.filter((clause) => !kept.includes(clause));
    for (const suspect of suspects) yield usual.filter((clause) => clause !== suspect);
    if (suspects.length > 1) yield kept;
  }

  private headersOf(form: Clause[]): Headers {
    const headers: Headers = {};
    const { copyTargetPrefix } = this.context.preset;
    for (const { condition, expect, quoted } of form) {
      const prefix =
        condition === 'copySource' ? 'x-amz-copy-source-' : condition === 'copyTarget' ? copyTargetPrefix : '';
      if (expect) headers[`${prefix}if-match`] = quoted ? `"${expect}"` : expect;
      else headers[`${prefix}if-none-match`] = '*';
    }
    return headers;
  }

  private adopt(form: Clause[], usual: Clause[]): void {
    for (const { condition } of usual) {
      const clause = form.find((one) => one.condition === condition);
      if (!clause) this.withdraw(condition, 'wrongly fails');
      else if (clause.expect) this.quoting.set(condition, clause.quoted);
    }
  }

  private withdraw(condition: Condition, fault: string): void {
    const { capabilities } = this.context;
    this.withdrawn.add(condition);
    capabilities.conditions[condition] = false;
    if (condition === 'put') capabilities.enforcesCreate = false;
    this.context.warnOnce(
      condition,
      `the store ${fault} a condition on ${NAMES[condition]}, so the version is checked just before each one`,
    );
  }
}
