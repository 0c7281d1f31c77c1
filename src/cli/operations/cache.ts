// `warm` and `refresh`.
import type { WarmProgress } from '../../vfs/volume-api.js';
import type { Command } from '../command.js';
import { complain, count, formatSize, progressBar, say, timeLeft, withStatusLine, workOf } from '../output.js';

const operands = { path: 'A file or a directory in a mount' };

async function reach(typedPath: string) {
  const [{ findDaemonAbove }, { ask }] = await Promise.all([
    import('../../daemon/control/find.js'),
    import('../../daemon/control/client.js'),
  ]);
  return { ask, ...(await findDaemonAbove(typedPath)) };
}

function describe(
  { files, bytes, totalFiles, totalBytes }: WarmProgress,
  estimate: ReturnType<typeof timeLeft>,
): string {
  const amounts = `${formatSize(bytes)} of ${formatSize(totalBytes)}, ${files} of ${count(totalFiles, 'file')}`;
  return `${progressBar(bytes, totalBytes)} ${amounts}${estimate(workOf(files, bytes), workOf(totalFiles - files, totalBytes - bytes))}`;
}

export const warmCommand: Command<'path'> = {
  name: 'warm',
  summary: "Fetch a file or a tree into its mount's disk cache",
  operands,

  async run({ path: typedPath }) {
    const { ask, socket, path } = await reach(typedPath);
    const estimate = timeLeft();
    const { failed, totalFiles, totalBytes } = await withStatusLine((draw) =>
      ask(socket, { command: 'warm', path }, (progress) => draw(describe(progress, estimate))),
    );
    for (const problem of failed) complain(`Not fetched: ${problem.path}: ${problem.reason}`);
    if (failed.length > 0) return 1;
    say(`The disk cache has ${typedPath}: ${count(totalFiles, 'file')}, ${formatSize(totalBytes)}`);
    return 0;
  },
};

export const refreshCommand: Command<'path'> = {
  name: 'refresh',
  summary: "Drop what is cached of a file or a tree, so that other writers' changes show at once",
  operands,

  async run({ path: typedPath }) {
    const { ask, socket, path } = await reach(typedPath);
    await ask(socket, { command: 'refresh', path });
    return 0;
  },
};
