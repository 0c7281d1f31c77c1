import { KiB } from '../support/units.js';
import type { Backlog } from '../vfs/volume-api.js';

const CLEAR_LINE = '\r\x1b[K';
const BAR_WIDTH = 24;
const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** Neutralises control characters: object names are untrusted, and could inject terminal escape sequences. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

export function say(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

export function complain(line: string): void {
  process.stderr.write(`bucketmount: ${printable(line)}\n`);
}

export async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function formatSize(bytes: number): string {
  const power = SIZE_UNITS.findLastIndex((_, index) => index === 0 || bytes >= KiB ** index);
  return `${(bytes / KiB ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power] ?? ''}`;
}

/** Keeps one line on a terminal up to date while `work` runs. Anywhere else it prints nothing. */
export async function withStatusLine<T>(work: (draw: (line: string) => void) => Promise<T>): Promise<T> {
  const draw = (line: string) => process.stderr.isTTY && process.stderr.write(CLEAR_LINE + printable(line));
  return work(draw).finally(() => draw(''));
}

export function progressBar(done: number, total: number): string {
  const filled = total === 0 ? 0 : Math.floor(BAR_WIDTH * Math.min(1, done / total));
  return `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}]`;
}

export function withProgress<T>(work: (show: (backlog: Backlog) => void) => Promise<T>): Promise<T> {
  return withStatusLine((draw) =>
    work(({ changes, bytes }) => draw(`Sending: ${count(changes, 'change')}, ${formatSize(bytes)} to go`)),
  );
}
