// The simulator's command line, which scripts/simulate runs. docs/testing.md describes it.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import fc from 'fast-check';
import { Program } from './machine/modules.js';
import { MUTANTS } from './mutants.js';
import { scenarios, simulate } from './scenario.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    trace: { type: 'boolean' },
    shrink: { type: 'boolean' },
    'shrink-time': { type: 'string', default: '25' },
    replay: { type: 'string' },
    store: { type: 'string' },
    leases: { type: 'boolean' },
    without: { type: 'string' },
    'keep-going': { type: 'boolean' },
  },
});
if (values.without && !MUTANTS[values.without])
  throw new Error(`--without takes one of: ${Object.keys(MUTANTS).join(', ')}`);
const program = new Program(MUTANTS[values.without]);
const trace = values.trace ? console.log : undefined;
// Most errors are expected, and their stacks cost a tenth of a run.
if (!trace) Error.stackTraceLimit = 0;
setFlagsFromString('--semi-space-growth-factor=16');
const failureOf = (scenario, tracing) =>
  simulate(scenario, program, tracing).then(
    () => undefined,
    (error) => error,
  );

/** Gives the shortest scenario that fails as this seed's does. */
async function shrink(seed, { message }) {
  const gist = (text) =>
    text
      ?.split('\n')[0]
      .replace(/\S*[\d/]\S*|\b[a-e]\b| or /g, '')
      .replace(/\s/g, '');
  const property = fc.asyncProperty(
    scenarios,
    async (scenario) => gist((await failureOf(scenario))?.message) !== gist(message),
  );
  const { counterexample } = await fc.check(property, {
    seed,
    numRuns: 1,
    unbiased: true,
    interruptAfterTimeLimit: Number(values['shrink-time']) * 1000,
  });
  return counterexample[0];
}

function print({ setup, script }) {
  console.log(
    `{"setup": ${JSON.stringify(setup)}, "script": [\n${script.map((step) => `  ${JSON.stringify(step)}`).join(',\n')}\n]}`,
  );
}

async function runSeeds(first, last = first) {
  let [passed, failed] = [0, 0];
  for (let seed = first; seed <= last && (failed === 0 || values['keep-going']); seed++) {
    let [scenario] = fc.sample(scenarios, { seed, numRuns: 1, unbiased: true });
    if (values.store && !values.store.split(',').includes(scenario.setup.store)) continue;
    if (values.leases && !scenario.setup.leases) continue;
    let error = await failureOf(scenario, values.shrink ? undefined : trace);
    if (error && values.shrink) {
      print((scenario = await shrink(seed, error)));
      error = await failureOf(scenario, trace);
    }
    if (error)
      console.log(`seed ${seed} (${scenario.setup.store}): ${trace ? error.stack : error.message.split('\n')[0]}`);
    if (error) failed++;
    else passed++;
  }
  console.log(`${passed} seeds clean, ${failed} not`);
  return failed === 0;
}

if (values.replay) await simulate(JSON.parse(readFileSync(values.replay, 'utf8')), program, trace);
else process.exitCode = (await runSeeds(...(positionals[0] ?? '1-300').split('-').map(Number))) ? 0 : 1;
