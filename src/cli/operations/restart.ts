import type { Command } from '../command.js';
import { say } from '../output.js';

export const restartCommand: Command<'dir'> = {
  name: 'restart',
  summary: "Hand a mount over to a new server, of this command's version. Programs only pause",
  operands: { dir: 'The mount point, or any path in the mount' },

  async run({ dir }) {
    const { restartServer } = await import('../../daemon/control/restart.js');
    const { directory, serverPid } = await restartServer(dir);
    say(`Restarted the server of ${directory} (pid ${serverPid})`);
    return 0;
  },
};
