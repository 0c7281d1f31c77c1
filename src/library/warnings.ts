// Warnings about how the library is called. They are for the programmer, so they go to Node's warnings and not to `log`.
import { nearest } from '../config/spelling.js';

/** An option's name may come from a caller's own users, so the record of them is bounded. */
const MAX_WARNINGS = 1000;

const given = new Set<string>();

/** Emits each message once in a process. */
export function warnOnce(message: string): void {
  if (given.has(message) || given.size >= MAX_WARNINGS) return;
  given.add(message);
  process.emitWarning(message, 'BucketmountWarning');
}

/** Names the nearest right name, and never the value, which may be a secret. */
export function describeUnknown(call: string, name: string, known: readonly string[]): string {
  const suggestion = nearest(name, known);
  return `${call} has no option ${JSON.stringify(name)}${suggestion ? `: did you mean ${suggestion}?` : ''}`;
}

export function warnOfUnknown(call: string, options: object | undefined, known: readonly string[]): void {
  for (const name of Object.keys(options ?? {})) {
    if (!known.includes(name)) warnOnce(describeUnknown(call, name, known));
  }
}
