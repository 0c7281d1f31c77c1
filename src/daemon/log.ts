import { isatty } from 'node:tty';
import { destination, pino, stdTimeFunctions, type DestinationStream, type Logger } from 'pino';
import { ignore } from '../support/promises.js';
import { failureOf } from './failure.js';
import { boundedLog, openLogFile } from './log-file.js';
import type { MountPlan } from './plan.js';

const STDERR = 2;

async function streamFor({ logFile, options }: MountPlan, fd: number | undefined): Promise<DestinationStream> {
  // A detached daemon is started with its log as its standard error.
  if (logFile) return boundedLog(logFile, fd ?? (options.foreground ? openLogFile(logFile) : STDERR));
  // The reader may go away, as a closed terminal does, and the daemon must still drain.
  const stderr = destination({ fd: STDERR, sync: true }).on('error', ignore);
  if (!isatty(STDERR)) return stderr;
  const { prettyFactory } = await import('pino-pretty');
  const format = prettyFactory({ ignore: 'pid', singleLine: true, translateTime: 'SYS:HH:MM:ss' });
  return { write: (line) => stderr.write(format(line)) };
}

/** A supervised server gives its supervisor's `pid`, and the `fd` on which that has opened the log. */
export async function createLog(plan: MountPlan, pid = process.pid, fd?: number): Promise<Logger> {
  return pino(
    {
      level: plan.options.logLevel,
      base: { pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      serializers: { err: failureOf, error: failureOf },
    },
    await streamFor(plan, fd),
  );
}
