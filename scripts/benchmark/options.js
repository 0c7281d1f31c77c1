import yargs from 'yargs';
import { bare, floor, MOUNTS } from './contenders.js';
import { allJobs } from './jobs/index.js';

const splitOn = (separator) => (given) => [given].flat().flatMap((text) => text.split(separator).filter(Boolean));

function jobList() {
  const groups = {};
  for (const { group, name } of allJobs(1)) (groups[group] ??= []).push(name);
  return Object.entries(groups).map(([group, names]) => `  ${group}: ${names.join(' ')}`);
}

function check({ _: names, only, scale, repeat, cap, publish }) {
  const known = allJobs(1).flatMap(({ group, name }) => [group, name]);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new Error(`There is no job or group "${unknown}"`);
  if (!(scale > 0 && cap > 0)) throw new Error('--scale and --cap take a number above 0');
  if (!(Number.isInteger(repeat) && repeat > 0)) throw new Error('--repeat takes a whole number above 0');
  const isGroup = (name) => allJobs(1).some(({ group }) => group === name);
  if (publish && (!names.every(isGroup) || only || scale !== 1)) {
    throw new Error('--publish needs whole groups, with every contender, at full scale');
  }
  return true;
}

export function readOptions(argv) {
  const flags = { type: 'string', default: [], defaultDescription: 'none', coerce: splitOn(' ') };
  return yargs(argv)
    .scriptName('scripts/bench')
    .usage('$0 [JOB or GROUP...] [options]')
    .options({
      only: {
        type: 'string',
        coerce: splitOn(','),
        choices: [...MOUNTS, bare.name, floor.name],
        describe: 'Who runs, with commas',
      },
      scale: { type: 'number', default: 1, describe: 'Multiplies sizes and counts; the targets are meant for 1' },
      repeat: { type: 'number', default: 1, describe: 'Runs each job this often, and reports the median run' },
      cap: { type: 'number', default: 60, describe: 'Seconds after which a peer is cut off' },
      'mount-flags': { ...flags, describe: 'More flags for bucketmount' },
      'node-flags': { ...flags, describe: 'Flags for the Node.js that runs bucketmount' },
      publish: { type: 'boolean', describe: "Rewrites the groups' tables in docs/performance.md and the scorecard" },
    })
    .example('$0 read write --only bucketmount --repeat 3', '')
    .example("$0 cat --only bucketmount --node-flags=--cpu-prof --mount-flags='--fuse native'", '')
    .epilogue(['Groups and their jobs:', ...jobList()].join('\n'))
    .check(check)
    .strictOptions()
    .showHelpOnFail(false, 'See scripts/bench --help')
    .version(false)
    .wrap(120)
    .parseSync();
}
