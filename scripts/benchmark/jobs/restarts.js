// What the supervisor costs, and how long programs pause when the server is killed.
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { count, seconds } from '../units.js';
import * as workloads from './workloads.js';

async function pause(trial, tree) {
  await workloads.seedAndMount(trial, tree);
  await trial.programs.holdOpen(trial.directory, tree);
  const server = trial.serverPid();
  await trial.time(() => trial.programs.killAndAsk(server));
  await trial.programs.checkHeld();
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
