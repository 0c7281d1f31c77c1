// The simulator runs in processes of its own, since it takes every unhandled rejection for a fault of the product.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { run } from '../support/cli.js';
import { Program } from './machine/modules.js';
import { MUTANTS } from './mutants.js';

const timeout = 600_000;
const simulate = (...args) => run(process.execPath, [join(import.meta.dirname, 'main.js'), ...args], { timeout });

test('300 seeds run clean', { timeout }, async () => {
  expect(await simulate('1-300', '--keep-going')).toEqual({ code: 0, stdout: '300 seeds clean, 0 not\n', stderr: '' });
});

test('a seed runs the same way alone as after others', { timeout }, async () => {
  const [together, ...alone] = await Promise.all(['1-4', '2', '3', '4'].map((seeds) => simulate(seeds, '--trace')));
  for (const { stdout } of alone) {
    expect(stdout).toContain('> bucket0');
    expect(together.stdout.includes(stdout.replace('1 seeds clean, 0 not\n', ''))).toBe(true);
  }
});

test.each(Object.keys(MUTANTS))('the fix %s can be taken out', (name) => {
  expect(() => new Program(MUTANTS[name])).not.toThrow();
});

test('without a fix a seed fails, and shrinks to a short script that fails only without it', { timeout }, async () => {
  const { code, stdout } = await simulate('--without', 'report', '--shrink', '--shrink-time', '4');
  expect(code).toBe(1);
  const scenario = stdout.slice(0, stdout.indexOf('\n]}') + 3);
  expect(JSON.parse(scenario).script.length).toBeGreaterThan(0);

  const directory = mkdtempSync(join(tmpdir(), 'bucketmount-simulation-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const file = join(directory, 'scenario.json');
  writeFileSync(file, scenario);
  expect(await simulate('--replay', file, '--without', 'report')).toMatchObject({ code: 1 });
  expect(await simulate('--replay', file)).toMatchObject({ code: 0 });
});
