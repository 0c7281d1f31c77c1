import { STORE_OPTIONS } from '../../config/options.js';
import { POLICY_OPTIONS } from '../../config/policy-options.js';
import type { Command } from '../command.js';
import { INHERITED_OPTIONS, SERVE_OPTIONS } from './options.js';

export const serveCommand: Command<'source...?'> = {
  name: 'serve',
  summary: 'Serve a file manager for the browser, and an HTTP API',
  operands: { 'source...?': 'A URL, NAME or NAME:path; without one, every store of the config file' },
  options: { Command: { ...SERVE_OPTIONS, ...INHERITED_OPTIONS }, Store: STORE_OPTIONS, Policy: POLICY_OPTIONS },
  run: async ({ source }, flags, common) => (await import('./serve.js')).serve(source, flags, common),
};
