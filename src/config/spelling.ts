import { UserError } from '../support/user-error.js';

/** Edits from one word to the other, where swapping two neighbours counts as one. */
function distance(from: string, to: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => (i === 0 || j === 0 ? i + j : (rows[i]?.[j] ?? Infinity));
  for (let i = 1; i <= from.length; i++) {
    const row: number[] = (rows[i] = []);
    for (let j = 1; j <= to.length; j++) {
      const replaced = at(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      row[j] = Math.min(replaced, at(i - 1, j) + 1, at(i, j - 1) + 1, swapped ? at(i - 2, j - 2) + 1 : Infinity);
    }
  }
  return at(from.length, to.length);
}

/** The known word that `typed` is most likely a typo of, if any is close enough to suggest. */
export function nearest(typed: string, known: readonly string[]): string | undefined {
  const word = typed.toLowerCase();
  const names = known.map((name) => ({ name, lower: name.toLowerCase() }));
  const [best] = names
    .map(({ name, lower }) => ({ name, edits: distance(word, lower) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits <= Math.max(1, word.length / 3)) return best.name;
  return names.find(({ lower }) => word.length >= 3 && (lower.includes(word) || word.startsWith(lower)))?.name;
}

/** For a name that the config file does not define. */
export function notFound(what: string, name: string, known: string[], otherwise: string): UserError {
  const suggestion = nearest(name, known);
  const listed = known.length > 0 ? `, or one of ${known.join(', ')}` : '';
  return new UserError(
    `"${name}" is not a ${what}${suggestion ? `: did you mean ${suggestion}?` : `. ${otherwise}${listed}`}`,
  );
}
