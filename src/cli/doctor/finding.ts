import { failureOf } from '../../daemon/failure.js';
import type { Guarantees } from '../../store/guarantees.js';
import { UserError } from '../../support/user-error.js';

/** The checks `conditions` and `checksums` give their part of the guarantees as data too. */
export type Verdict = Partial<Guarantees> &
  ({ status: 'ok' | 'skipped'; detail: string } | { status: 'warning' | 'failed'; detail: string; remedy: string });

/** One line of the report, and one element of what `--json` prints. */
export type Finding = Verdict & {
  /** `host`, or the store that was checked. */
  subject: string;
  check: string;
};

export const ok = (detail: string): Verdict => ({ status: 'ok', detail });
export const skipped = (detail: string): Verdict => ({ status: 'skipped', detail });
export const warning = (detail: string, remedy: string): Verdict => ({ status: 'warning', detail, remedy });
export const failed = (detail: string, remedy: string): Verdict => ({ status: 'failed', detail, remedy });

/** Splits a `UserError` into the problem (first sentence) and the remedy. Full stops in parentheses do not count. */
const PROBLEM_AND_REMEDY = /^((?:\([^()]*\)|[^(])+?)\. (.+)$/s;

/** `remedy` is used if the error's message has none. */
export function verdictOn(error: unknown, remedy: string): Verdict {
  const { message } = failureOf(error);
  const [, problem, ownRemedy] = (error instanceof UserError && PROBLEM_AND_REMEDY.exec(message)) || [];
  return failed(problem ?? message, ownRemedy?.replace(/\.$/, '') ?? remedy);
}

/** Runs the checks of one subject. A check that throws has failed, and the others go on. */
export class Examination {
  constructor(
    private readonly subject: string,
    private readonly report: (finding: Finding) => void,
  ) {}

  note(check: string, verdict: Verdict): void {
    this.report({ subject: this.subject, check, ...verdict });
  }

  /** Resolves to whether the checks that build on this one are worth running. */
  async run(check: string, remedy: string, examine: () => Verdict | Promise<Verdict>): Promise<boolean> {
    let verdict: Verdict;
    try {
      verdict = await examine();
    } catch (error) {
      verdict = verdictOn(error, remedy);
    }
    this.note(check, verdict);
    return verdict.status !== 'failed';
  }
}
