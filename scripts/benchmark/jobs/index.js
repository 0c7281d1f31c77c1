// A job has:
//
//   name, title
//   store         a network profile of the model S3, or a test server (stores.js)
//   contenders    the names of the clients that run it
//   load          optional: which of each contender's tunings to mount with, one or a list
//   target        optional (targets.js)
//   run(trial)    does the work, and throws if the outcome is wrong (trial.js)
import { compositeJobs } from './composites.js';
import { copyJobs, copyMemoryJobs } from './copy.js';
import { costJobs } from './cost.js';
import { fileManagerJobs } from './file-manager.js';
import { floorJobs } from './floors.js';
import { memoryJobs, responseJobs, scaleJobs } from './limits.js';
import { restartJobs, supervisionJobs } from './restarts.js';
import { serveMemoryJobs } from './serve.js';
import { speedJobs } from './speed.js';
import { syncJobs, syncScaleJobs } from './sync.js';
import { ceilingJobs, serverJobs } from './throughput.js';
import { treesAt } from './trees.js';

// The real servers come last, since they go on using the CPU once they have started.
const GROUPS = {
  speed: speedJobs,
  cost: costJobs,
  copy: (trees) => [...copyJobs(trees), ...syncJobs(trees)],
  layers: compositeJobs,
  supervision: supervisionJobs,
  ceiling: ceilingJobs,
  floors: floorJobs,
  response: (trees) => [...responseJobs(trees), ...restartJobs(trees)],
  scale: (trees) => [...scaleJobs(trees), ...syncScaleJobs(trees)],
  memory: (trees) => [...memoryJobs(trees), ...copyMemoryJobs(trees)],
  web: (trees) => [...serveMemoryJobs(trees), ...fileManagerJobs(trees)],
  servers: serverJobs,
};

export function allJobs(scale) {
  return Object.entries(GROUPS).flatMap(([group, jobs]) => jobs(treesAt(scale)).map((job) => ({ group, ...job })));
}
