// Reads the environment: BUCKETMOUNT_* options, and the `${NAME}` references of a config file.
import { UserError } from '../support/user-error.js';
import { nameOf, readGiven, within, type Given, type OptionTable } from './table.js';

export function variableFor(key: string): string {
  return `BUCKETMOUNT_${nameOf(key).replaceAll('-', '_').toUpperCase()}`;
}

/**
 * An empty variable counts as unset. Unknown ones are ignored: Kubernetes sets some for a service named bucketmount.
 */
export function givenByVariables<Table extends OptionTable>(table: Table): Given<Table> {
  const given: Given<Table> = {};
  for (const key of Object.keys(table)) {
    const text = process.env[variableFor(key)];
    if (!text) continue;
    Object.assign(
      given,
      within(variableFor(key), () => readGiven(table, [{ name: nameOf(key), text, prefix: '' }])),
    );
  }
  return given;
}

const REFERENCE = /\$(\$?)\{(?:([a-z_]\w*)(?::-([^}]*))?\})?/gi;

export const hasReferences = (text: string) => text.includes('${');

/** Replaces `${NAME}` and `${NAME:-fallback}`, once. `$${` stands for `${`, and any other `$` for itself. */
export function expandReferences(text: string): string {
  return text.replace(REFERENCE, (whole, escape: string, name?: string, fallback?: string) => {
    if (escape) return whole.slice(1);
    if (name === undefined) throw new UserError('a reference is written ${NAME}, and a plain "${" as "$${"');
    // Treat empty as unset: an empty component would silently change a path or a prefix.
    const value = process.env[name] || fallback;
    if (value === undefined) throw new UserError(`the variable ${name} is not set`);
    return value;
  });
}
