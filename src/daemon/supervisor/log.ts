// The supervisor's few lines, in the form of the server's. Loading pino for them would cost each mount its memory.
import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { boundedLog } from '../log-file.js';

export type SupervisorLog = (level: 'info' | 'warn' | 'error', msg: string, fields?: object) => void;

export function supervisorLog(logFile: string | undefined, fd: number): SupervisorLog {
  const stream = logFile ? boundedLog(logFile, fd) : { write: (line: string) => writeSync(fd, line) };
  return (level, msg, fields) => {
    const line = isatty(fd) ? msg : JSON.stringify({ level, time: new Date(), pid: process.pid, ...fields, msg });
    try {
      stream.write(`${line}\n`);
    } catch {
      // The reader has gone, as a closed terminal does.
    }
  };
}
