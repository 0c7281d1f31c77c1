// The overhead of a composite of two buckets, relative to one bucket with the same files.
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { bytes, count, GiB, times } from '../units.js';
import * as workloads from './workloads.js';

const COMPOSITES = { tiered: 'tiers', mirror: 'a mirror', pool: 'a pool' };
async function compare(trial, type, workload, tree) {
  const buckets = [trial.bucket, await trial.bucket.composite(type)];
  await workloads.compareInTurn(trial, 5, (side) => {
    trial.bucket = buckets[side];
    return workload(trial, tree);
  });
}

export function compositeJobs({ largeFile, smallFiles }) {
  const [flat, large] = [smallFiles(20_000), largeFile(GiB)];
  return Object.entries(COMPOSITES).flatMap(([type, label]) => {
    const job = (name, title, workload, tree) => ({
      name: `${type}-${name}`,
      title: `${title} on ${label}`,
      store: 'distant',
      contenders: [PRODUCT],
      target: atMost('cost', 1.3, times),
      run: (trial) => compare(trial, type, workload, tree),
    });
    return [
      job('ls', `\`ls -l\` of ${count(flat.files)} objects`, workloads.list, flat),
      job('read', `read ${bytes(large.size)}`, workloads.read, large),
    ];
  });
}
