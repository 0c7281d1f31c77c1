// bucketmount against its peers, with a real bucket's latency and bandwidth simulated.
import { MOUNTS, PRODUCT } from '../contenders.js';
import { NETWORKS } from '../stores.js';
import { speedUp, speedUpOrNearFloor, withinMemory } from '../targets.js';
import { bytes, count, GiB, KiB, MiB } from '../units.js';
import * as workloads from './workloads.js';

const MEMORY_LIMIT = 700 * MiB;

const roundTrips = (number) => (number * NETWORKS.distant.delayMs) / 1000;

export function speedJobs({ scaled, largeFile, smallFiles }) {
  const [toRead, toWrite, huge] = [GiB, 512 * MiB, 16 * GiB].map(largeFile);
  const [project, deep, flat] = [smallFiles(900, 100), smallFiles(20_000, 100), smallFiles(20_000)];
  const reads = scaled(200);
  const directoriesIn = (tree) => Math.ceil(tree.files / tree.perDirectory);

  return [
    {
      name: 'read',
      title: `read ${bytes(toRead.size)} in sequence`,
      load: 'stream',
      target: withinMemory(MEMORY_LIMIT, speedUp(1.5)),
      run: (trial) => workloads.read(trial, toRead),
    },
    {
      name: 'write',
      title: `write ${bytes(toWrite.size)}`,
      load: 'create',
      target: withinMemory(MEMORY_LIMIT, speedUp(1.5)),
      run: (trial) => workloads.write(trial, toWrite),
    },
    {
      name: 'random',
      title: `${reads} random 4 KiB reads in ${bytes(huge.size)}`,
      load: 'seek',
      target: speedUpOrNearFloor(1.7, roundTrips(reads), 0.2),
      run: (trial) => workloads.readRandomly(trial, huge, { reads, length: 4 * KiB }),
    },
    {
      name: 'cat',
      title: `\`cat\` ${project.files} files of ${bytes(project.size)} in ${directoriesIn(project)} directories`,
      target: speedUp(8),
      run: (trial) => workloads.cat(trial, project, `${project.root}/*/*`),
    },
    {
      name: 'find',
      title: `\`find -size\` over ${count(deep.files)} objects in ${directoriesIn(deep)} directories`,
      target: speedUp(4),
      run: (trial) => workloads.find(trial, deep),
    },
    {
      name: 'ls',
      title: `\`ls -l\` of ${count(flat.files)} objects in one directory`,
      target: withinMemory(MEMORY_LIMIT, speedUp(1.5)),
      run: (trial) => workloads.list(trial, flat),
    },
    {
      name: 'mv',
      title: `\`mv\` a directory of ${project.files} files`,
      target: speedUp(2),
      run: (trial) => workloads.move(trial, project),
    },
    {
      name: 'untar',
      title: `untar ${project.files} files`,
      load: 'create',
      target: speedUpOrNearFloor(1.8, roundTrips(project.files), 0.25),
      run: (trial) => workloads.untar(trial, project),
    },
    {
      name: 'untar-write-back',
      title: `untar ${project.files} files with \`--write-back\``,
      load: ['create', 'write-back'],
      contenders: [PRODUCT, 'rclone'],
      target: speedUp(1.5),
      run: (trial) => workloads.untar(trial, project),
    },
    {
      name: 'rm',
      title: `\`rm -r\` of ${project.files} files with \`--write-back\``,
      load: 'write-back',
      target: speedUp(15),
      run: (trial) => workloads.remove(trial, project),
    },
  ].map((job) => ({ store: 'distant', contenders: MOUNTS, ...job }));
}
