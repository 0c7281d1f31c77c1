import type { Logger } from 'pino';
import { ignore } from './promises.js';

/** The part of pino's logger that the code below daemon/ uses. */
export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;

export const NO_LOG: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
