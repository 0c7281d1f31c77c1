import { readValue } from '../../config/table.js';
import { choice } from '../../config/values.js';
import type { Command } from '../command.js';
import { SHELLS } from './shells.js';

/** `allCommands` is a function because the list that it returns includes this command. */
export const completionCommand = (allCommands: () => Command[]): Command<'shell'> => ({
  name: 'completion',
  summary: 'Print the script that completes commands and options in a shell',
  operands: { shell: SHELLS.join(', ') },

  async run({ shell }) {
    const chosen = readValue(choice(...SHELLS), { name: 'SHELL', text: shell, prefix: '' });
    const { completionScript } = await import('./completion.js');
    process.stdout.write(completionScript(chosen, allCommands()));
    return 0;
  },
});
