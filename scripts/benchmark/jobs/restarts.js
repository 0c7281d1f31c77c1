// What the supervisor costs, and how long programs pause when the server is killed.
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { bytes, count, GiB, MiB, seconds, times } from '../units.js';
import * as workloads from './workloads.js';

async function pause(trial, tree) {
  await workloads.seedAndMount(trial, tree);
  await trial.programs.holdOpen(trial.directory, tree);
  const server = trial.serverPid();
  await trial.time(() => trial.programs.killAndAsk(server));
  await trial.programs.checkHeld();
}

/** The jobs that CPU time bounds, since only they can lose anything. */
export function supervisionJobs({ largeFile, smallFiles }) {
  const [flat, project, large, half] = [smallFiles(20_000), smallFiles(900, 100), largeFile(GiB), largeFile(512 * MiB)];
  const intoNewRoot = (workload) => (trial, tree, name) => workload(trial, { ...tree, root: name });
  const again = (workload) => (trial, tree) => workload(trial, tree);
  return [
    ['ls', `\`ls -l\` of ${count(flat.files)} objects`, again(workloads.list), flat],
    [
      'untar',
      `untar ${project.files} files with \`--write-back\``,
      intoNewRoot(workloads.untar),
      project,
      'write-back',
    ],
    ['read', `read ${bytes(large.size)}`, again(workloads.read), large],
    ['write', `write ${bytes(half.size)}`, intoNewRoot(workloads.write), half],
  ].map(([name, title, workload, tree, load]) => ({
    name: `supervised-${name}`,
    title,
    load,
    store: 'distant',
    contenders: [PRODUCT],
    target: atMost('cost', 1.05, times),
    run: (trial) =>
      workloads.compareInTurn(trial, 7, (side, round) => {
        trial.flags = side === 0 ? ['--no-supervise'] : [];
        return workload(trial, tree, `run-${side}-${round}`);
      }),
  }));
}

export function restartJobs({ scaled }) {
  const tree = { root: 'open', files: scaled(10_000), size: 64 };
  return [
    {
      name: 'pause',
      title: `pause after \`kill -9\` of the server, with ${count(tree.files)} open files, a tenth of them unflushed`,
      store: 'unlimited',
      contenders: [PRODUCT],
      target: atMost('seconds', 1, seconds),
      run: (trial) => pause(trial, tree),
    },
  ];
}
