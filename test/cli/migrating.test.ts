import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.js';
import { screenArguments } from '../../src/cli/flags.js';

const page = readFileSync(new URL('../../docs/migrating.md', import.meta.url), 'utf8');

function isAccepted(line) {
  const named = COMMANDS.filter(({ name }) => line.startsWith('-') || `${line} `.startsWith(`${name} `));
  return named.some((command) => {
    try {
      return screenArguments(line.split(' '), command);
    } catch {
      return false;
    }
  });
}

test('each command and flag that the page gives as ours, or as working, is accepted', () => {
  const lastCells = page.match(/[^|]+(?=\|$)/gm).filter((cell) => !cell.includes('bucketmount'));
  const starred = page.match(/`[^`]+`(?= \\\*)/g);
  const lines = [...lastCells, ...starred]
    .flatMap((cell) => cell.match(/`[^`]+`/g) ?? [])
    .map((code) => code.slice(1, -1));
  expect(lines).toEqual(expect.arrayContaining(['sync --delete', '--no-sign-request', '--write-back']));
  expect(lines.filter((line) => !isAccepted(line))).toEqual([]);
});
