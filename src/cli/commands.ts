import type { Command } from './command.js';
import { COMPOSITE_COMMANDS } from './composite/index.js';
import { doctorCommand } from './doctor/index.js';
import { mountCommand } from './mount.js';
import { OBJECT_COMMANDS } from './objects/index.js';
import { OPERATION_COMMANDS } from './operations/index.js';
import { completionCommand } from './shell/index.js';
import { syncCommand } from './sync.js';
import { TRASH_COMMANDS } from './trash/index.js';
import { unmountCommand } from './unmount.js';

export const COMMANDS: Command[] = [
  mountCommand,
  unmountCommand,
  syncCommand,
  ...OPERATION_COMMANDS,
  doctorCommand,
  ...OBJECT_COMMANDS,
  ...COMPOSITE_COMMANDS,
  ...TRASH_COMMANDS,
  completionCommand(() => COMMANDS),
];
