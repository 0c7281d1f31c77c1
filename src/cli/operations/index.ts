// The commands that inspect a running mount or control its cache.
import type { Command } from '../command.js';
import { refreshCommand, warmCommand } from './cache.js';
import { statusCommand } from './status.js';

export const OPERATION_COMMANDS: Command[] = [statusCommand, refreshCommand, warmCommand];
