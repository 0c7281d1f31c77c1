// Runs the chosen jobs and prints their tables. Exits non-zero if a job failed; a missed target is only reported.
import prepareRun from '../../test/support/global-setup.js';
import { serverModule } from '../../test/support/servers/index.js';
import { allContenders, bare, PRODUCT } from './contenders.js';
import { allJobs } from './jobs/index.js';
import { readOptions } from './options.js';
import { installPeers } from './peers.js';
import { publish } from './publish.js';
import { progressLine, tablesByGroup } from './report.js';
import { isTestServer } from './stores.js';
import { Trial } from './trial.js';

/** bucketmount's time limit in seconds. It only ends a hang, and must allow for the long jobs that no peer runs. */
const PRODUCT_CAP = 300;

/** A run of more seconds than this waits for round trips, and varies too little to be worth repeating. */
const LONGEST_REPEATED = 6;
/** A peer that takes this many times as long as another will not prove the fastest. */
const SLOWEST_REPEATED = 1.7;

const options = readOptions(process.argv.slice(2));
let currentTrial;

function runTrial(job, contender) {
  currentTrial = new Trial(job, contender, contender.name === PRODUCT ? PRODUCT_CAP : options.cap);
  return currentTrial.run();
}

/** The run with the median figure (the slower one of an even count), or a failed run if there is any. */
function median(job, runs) {
  const figure = (result) => result[job.target?.field ?? 'seconds'] ?? Infinity;
  return runs.find(({ error }) => error) ?? runs.toSorted((a, b) => figure(a) - figure(b))[runs.length >> 1];
}

function isWorthRepeating(contender, runs) {
  const firstOf = (each) => runs.get(each)[0].seconds ?? Infinity;
  const bestPeer = Math.min(...[...runs.keys()].filter(({ name }) => name !== PRODUCT).map(firstOf));
  const matters = contender.name === PRODUCT || firstOf(contender) <= bestPeer * SLOWEST_REPEATED;
  return matters && firstOf(contender) <= LONGEST_REPEATED && !runs.get(contender)[0].cutOff;
}

/** Interleaves the contenders' runs, so that changes in machine load affect them equally. */
async function runJob(job, contenders) {
  const runs = new Map(contenders.map((contender) => [contender, []]));
  for (let round = 0; round < options.repeat; round++) {
    for (const [contender, results] of runs) {
      if (round > 0 && !isWorthRepeating(contender, runs)) continue;
      results.push(await runTrial(job, contender));
      console.error(progressLine(job, contender, results.at(-1)));
    }
  }
  return { job, results: Object.fromEntries([...runs].map(([{ name }, results]) => [name, median(job, results)])) };
}

async function installMissing(jobs, contenders) {
  installPeers(contenders.filter(({ install }) => install));
  for (const store of new Set(jobs.map((job) => job.store))) {
    const server = isTestServer(store) && (await serverModule(store));
    if (server && !(await server.isInstalled())) await server.install();
  }
}

async function main() {
  const contenders = allContenders(options).filter(({ name }) => options.only?.includes(name) ?? true);
  const contendersOf = (job) => contenders.filter(({ name }) => job.contenders.includes(name));
  const isChosen = ({ name, group }) => options._.length === 0 || options._.includes(name) || options._.includes(group);
  const jobs = allJobs(options.scale).filter((job) => isChosen(job) && contendersOf(job).length > 0);
  if (jobs.length === 0) throw new Error(`${options.only.join(' or ')} runs none of those jobs`);
  await installMissing(jobs, jobs.flatMap(contendersOf));

  // Node 20 parses these as it starts, which adds 60 ms to every command. No store of the benchmark needs them.
  delete process.env.NODE_EXTRA_CA_CERTS;

  // Warm-up: first-touch page faults are slow in a virtual machine, and would penalise the first contender.
  for (const job of allJobs(options.scale).filter(({ group }) => group === 'ceiling')) await runTrial(job, bare);

  const outcomes = [];
  for (const job of jobs) outcomes.push(await runJob(job, contendersOf(job)));
  for (const [group, tables] of Object.entries(tablesByGroup(outcomes))) console.log(`\n## ${group}\n\n${tables}`);
  if (options.publish) await publish(outcomes, contenders, options);
  return outcomes.some(({ results }) => results[PRODUCT]?.cutOff || Object.values(results).some(({ error }) => error));
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => Promise.resolve(currentTrial?.cleanUp()).finally(() => process.exit(130)));
}

// Builds the product. The model and the test servers stop when this process does.
await prepareRun();
const failed = await main();
process.exit(failed ? 1 : 0);
