// The form in which a program's credentials function travels in a plan. See lent-credentials.ts.
import type { Fields } from '../drivers/supplied.js';
import type { MountPlan } from './plan.js';

/** Stands for a function in the plan, and is each later answer too. From the daemon, with no fields, it asks for one. */
export interface Loan {
  loan: number;
  fields?: Fields;
}

export const isLoan = (value: unknown): value is Loan => typeof value === 'object' && value !== null && 'loan' in value;

/** A copy of plain data in which each value at the key `credentials` is replaced. */
export function mapCredentials<T>(value: T, replace: (credentials: unknown) => unknown): T {
  if (Array.isArray(value)) return value.map((item: unknown) => mapCredentials(item, replace)) as T;
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value as Fields).map(([key, inner]) => [
    key,
    key === 'credentials' && inner ? replace(inner) : mapCredentials(inner, replace),
  ]);
  return Object.fromEntries(entries) as T;
}

/** So that the next server starts with the latest answer. */
export function renewLoan(plan: MountPlan, answer: Loan): MountPlan {
  return mapCredentials(plan, (loan) => (isLoan(loan) && loan.loan === answer.loan ? answer : loan));
}
