import type { OptionTable } from '../../config/table.js';
import { address, path, repeatable, text, toggle } from '../../config/values.js';
import { TRANSFER_OPTIONS } from '../../objects/settings.js';

/** These may also come from [defaults] or a variable. */
export const INHERITED_OPTIONS = {
  readOnly: { kind: toggle, summary: 'Refuse every change' },
  ...TRANSFER_OPTIONS,
  memory: { ...TRANSFER_OPTIONS.memory, default: '128MiB' },
} satisfies OptionTable;

/** The `listen` of [defaults] is a mount's. */
export const SERVE_OPTIONS = {
  listen: { kind: address, default: '127.0.0.1:0', summary: 'A port alone means loopback, and 0 a free port' },
  tokenFile: { kind: path('FILE'), summary: 'Use the token in this file, in place of a random one' },
  noToken: { kind: toggle, summary: 'Let in anyone who can reach the port' },
  origin: { kind: repeatable(text('URL')), summary: 'Answer under this name too, such as https://files.example.com' },
  noDirect: { kind: toggle, summary: 'Pass all bytes through the server, for a bucket that browsers cannot reach' },
} satisfies OptionTable;
