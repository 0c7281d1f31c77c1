import type { Command } from './command.js';
import { COMPOSITE_COMMANDS } from './composite/index.js';
import { doctorCommand } from './doctor/index.js';
import { syncCommand, unmountCommand } from './drain.js';
import { mountCommand } from './mount.js';
import { OBJECT_COMMANDS } from './objects/index.js';
import { refreshCommand, warmCommand } from './operations/cache.js';
import { restartCommand } from './operations/restart.js';
import { statusCommand } from './operations/status.js';
import { serveCommand } from './serve/index.js';
import { completionCommand } from './shell/index.js';
import { TRASH_COMMANDS } from './trash/index.js';

export const COMMANDS: Command[] = [
  mountCommand,
  unmountCommand,
  syncCommand,
  statusCommand,
  restartCommand,
  refreshCommand,
  warmCommand,
  doctorCommand,
  serveCommand,
  ...OBJECT_COMMANDS,
  ...COMPOSITE_COMMANDS,
  ...TRASH_COMMANDS,
  completionCommand(() => COMMANDS),
];
