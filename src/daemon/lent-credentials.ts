// A program's credentials function cannot be sent to the daemon, so it stays in the program, which lends its answers
// over the IPC channel. The daemon never waits long for one: the program may be blocked in a call on the mount.
import type { ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CredentialsFunction } from '../config/store-spec.js';
import { RENEW_BEFORE_MS, RENEWAL_PAUSE_MS } from '../drivers/renewable.js';
import { callForCredentials, expiryOf, type Fields } from '../drivers/supplied.js';
import { deferred, ignore } from '../support/promises.js';
import { UserError } from '../support/user-error.js';
import { isLoan, mapCredentials, type Loan } from './loans.js';
import type { MountPlan } from './plan.js';

const ANSWER_TIMEOUT_MS = 2000;
/** Node's timers overflow beyond this. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** The loan that each borrowed function stands for, with its latest answer. */
const borrowed = new WeakMap<object, Loan>();

/** Through JSON, since the channel cannot carry a field that is a function. */
async function answerOf(supply: CredentialsFunction): Promise<Fields> {
  const fields = await callForCredentials(supply);
  expiryOf(fields);
  return JSON.parse(JSON.stringify(fields)) as Fields;
}

/** Answers when the daemon asks, and unasked before each expiry. If the function fails, the old answer stands. */
function keepLending(daemon: ChildProcess, supply: CredentialsFunction, first: Loan): void {
  let { fields = {} } = first;
  let timer: NodeJS.Timeout | undefined;

  function schedule(): void {
    clearTimeout(timer);
    const delay = Math.max(expiryOf(fields) - RENEW_BEFORE_MS - Date.now(), RENEWAL_PAUSE_MS);
    if (daemon.connected) timer = setTimeout(() => void answer(), Math.min(delay, MAX_DELAY_MS)).unref();
  }

  async function answer(): Promise<void> {
    fields = await answerOf(supply).catch(() => fields);
    if (daemon.connected) daemon.send({ loan: first.loan, fields } satisfies Loan, ignore);
    schedule();
  }

  daemon.on('message', (message) => isLoan(message) && message.loan === first.loan && void answer());
  daemon.once('disconnect', schedule);
  schedule();
}

/** In the program: calls each function once, and gives the plan that can be sent. */
export async function lendCredentials(plan: MountPlan) {
  const loans = new Map<CredentialsFunction, Loan>();
  const sendable = mapCredentials(plan, (credentials) => {
    const supply = credentials as CredentialsFunction;
    if (!loans.has(supply)) loans.set(supply, { loan: loans.size });
    return loans.get(supply);
  });
  for (const [supply, loan] of loans) loan.fields = await answerOf(supply);
  return {
    sendable,
    lendTo: (daemon: ChildProcess) => loans.forEach((loan, supply) => keepLending(daemon, supply, loan)),
  };
}

/** Gives the last answer if the program is slow, or has ended, so that the daemon can still drain. */
function borrow(latest: Loan): CredentialsFunction {
  const { loan } = latest;
  let isUnread = true;
  let answered = deferred();
  process.on('message', (message) => {
    if (!isLoan(message) || message.loan !== loan) return;
    // A supervisor whose program has ended answers with no fields.
    latest.fields = message.fields ?? latest.fields;
    isUnread = true;
    answered.resolve();
    answered = deferred();
  });
  const supply = async () => {
    if (!isUnread && process.connected) {
      process.send?.({ loan } satisfies Loan, ignore);
      await Promise.race([answered.promise, sleep(ANSWER_TIMEOUT_MS)]);
    }
    isUnread = false;
    return latest.fields;
  };
  borrowed.set(supply, latest);
  return supply;
}

/** The reverse of `borrowCredentials`. */
export function withLoans(plan: MountPlan): MountPlan {
  return mapCredentials(plan, (credentials) => borrowed.get(credentials as object) ?? credentials);
}

/** In the daemon: gives the plan its functions back. */
export function borrowCredentials(plan: MountPlan): MountPlan {
  const functions = new Map<number, CredentialsFunction>();
  return mapCredentials(plan, (loan) => {
    if (!isLoan(loan)) return loan;
    if (!functions.has(loan.loan)) functions.set(loan.loan, borrow(loan));
    return functions.get(loan.loan);
  });
}

/** Refuses a command the plan if it has functions: JSON would drop them, and the command would sign in as someone else. */
export function withoutLoans(plan: MountPlan): MountPlan {
  return mapCredentials(plan, () => {
    throw new UserError(`${plan.directory} was mounted with a program's own credentials`);
  });
}
