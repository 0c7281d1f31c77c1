// The cost of prefetch: these programs stop early, so everything prefetched is wasted.
import { dirname } from 'node:path';
import { MOUNTS } from '../contenders.js';
import { nothingInVain } from '../targets.js';
import { keysOf } from '../tree.js';
import { KiB } from '../units.js';
import * as workloads from './workloads.js';

const TREE = { root: 'small', files: 5000, perDirectory: 100, size: 16 * KiB };

function catFirst(trial, files) {
  return workloads.cat(trial, TREE, [...keysOf({ ...TREE, files })].join(' '), files);
}

function listFirst(trial, directories) {
  const keys = keysOf({ ...TREE, files: directories * TREE.perDirectory });
  return workloads.list(trial, TREE, [...new Set(Array.from(keys, (key) => dirname(key)))]);
}

function sampleJob(dataSet) {
  const count = Math.ceil(dataSet.files / 100);
  return {
    name: 'sample',
    title: `read ${count} of ${dataSet.files} files, at random`,
    target: { text: 'under 3% fetched', met: (ours) => ours.bytesFetched < 0.03 * dataSet.files * dataSet.size },
    run: (trial) => workloads.readShuffled(trial, dataSet, { count, threads: 8 }),
  };
}

export const costJobs = ({ dataSet }) =>
  [
    { name: 'one-cat', title: '`cat` one file of 100', target: nothingInVain, run: (trial) => catFirst(trial, 1) },
    {
      name: 'one-ls',
      title: '`ls -l` one directory of 50',
      target: nothingInVain,
      run: (trial) => listFirst(trial, 1),
    },
    { name: 'few-cats', title: '`cat` the first 5 files of 100', run: (trial) => catFirst(trial, 5) },
    { name: 'few-ls', title: '`ls -l` the first 5 directories of 50', run: (trial) => listFirst(trial, 5) },
    sampleJob(dataSet),
  ].map((job) => ({ store: 'distant', contenders: MOUNTS, ...job }));
