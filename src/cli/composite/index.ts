import { toggle } from '../../config/values.js';
import type { Command } from '../command.js';
import { define } from '../objects/index.js';

const STORE = 'A store of the config file, NAME:path for a part of it, or a path in its mount';
const PATH = 'A file or a directory: NAME:path from the config file, or a path in a mount';
const TIER_OPTIONS = { verbose: { kind: toggle, short: 'v', summary: 'Name each file' } };

/** The commands of tiered stores and mirrors. */
export const COMPOSITE_COMMANDS: Command[] = [
  define({
    name: 'tier sweep',
    summary: 'Move the files that have been hot for long enough to the cold store',
    operands: { name: STORE },
    table: TIER_OPTIONS,
    load: async () => (await import('./tier.js')).sweep,
  }),
  define({
    name: 'tier move',
    summary: 'Move a file or a tree to the hot or the cold store now',
    operands: { path: PATH, tier: 'hot or cold' },
    table: TIER_OPTIONS,
    load: async () => (await import('./tier.js')).move,
  }),
  define({
    name: 'tier keep',
    summary: 'Hold a file or a tree on the hot store',
    operands: { path: PATH, duration: 'Such as 30d, or forever; 0 lets go' },
    table: TIER_OPTIONS,
    load: async () => (await import('./tier.js')).keep,
  }),
  define({
    name: 'mirror check',
    summary: "Compare a mirror's backup with its primary",
    operands: { name: STORE },
    table: {
      repair: { kind: toggle, summary: 'Make the backup equal to the primary' },
      force: { kind: toggle, summary: "Repair even if that deletes more than half of the backup's files" },
    },
    load: async () => (await import('./mirror.js')).check,
  }),
];
