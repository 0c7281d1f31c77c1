import { STORE_OPTIONS } from '../../config/options.js';
import type { Command } from '../command.js';
import { HOST_OPTIONS, OWN_OPTIONS } from './options.js';

export const doctorCommand: Command<'source?'> = {
  name: 'doctor',
  summary: 'Check this machine and a store, and give the remedy for each fault',
  operands: { 'source?': 'A URL, or a store or a mount of the config file. Without one, no store is asked anything' },
  options: { Doctor: OWN_OPTIONS, Mount: HOST_OPTIONS, Store: STORE_OPTIONS },

  async run({ source }, flags, common) {
    const { runDoctor } = await import('./run.js');
    return runDoctor(source, flags, common);
  },
};
