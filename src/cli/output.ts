import { KiB } from '../support/units.js';
import type { Backlog } from '../vfs/volume-api.js';

const CLEAR_LINE = '\r\x1b[K';
const BAR_WIDTH = 12;
/** In milliseconds. */
const PACE_WINDOW = 20_000;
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
  const { stderr } = process;
  // A line that wraps could not be cleared.
  const draw = (line: string) =>
    stderr.isTTY && stderr.write(CLEAR_LINE + printable(line).slice(0, (stderr.columns || Infinity) - 1));
  return work(draw).finally(() => draw(''));
}

export function progressBar(done: number, total: number): string {
  const filled = total === 0 ? 0 : Math.floor(BAR_WIDTH * Math.min(1, done / total));
  return `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}]`;
}

/** Files and bytes as one amount. A request costs about as much time as this many bytes do. */
export const workOf = (files: number, bytes: number) => files * 64 * KiB + bytes;

function formatDuration(seconds: number): string {
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  if (hours > 0) return `${hours}h ${minutes}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

/**
 * Gives a function that takes how much is done and how much is left, in any one unit, and returns `, 1m 5s left` at
 * the recent pace. It returns nothing until there is a pace.
 */
export function timeLeft(): (done: number, left: number, qualifier?: string) => string {
  const samples = [{ time: performance.now(), done: 0 }];
  return (done, left, qualifier = '') => {
    const time = performance.now();
    samples.push({ time, done });
    // Keep a sample from before the last progress, since a large part may take longer than the window.
    while (samples[1] && samples[1].time < time - PACE_WINDOW && samples[1].done < done) samples.shift();
    const [first = { time, done }] = samples;
    if (done <= first.done || left <= 0) return '';
    const seconds = Math.ceil((left * (time - first.time)) / (done - first.done) / 1000);
    return `, ${qualifier}${formatDuration(seconds)} left`;
  };
}

export function withProgress<T>(work: (show: (backlog: Backlog) => void) => Promise<T>): Promise<T> {
  const estimate = timeLeft();
  let most = 0;
  return withStatusLine((draw) =>
    work(({ changes, bytes }) => {
      const left = workOf(changes, bytes);
      most = Math.max(most, left);
      draw(`Sending: ${count(changes, 'change')}, ${formatSize(bytes)} to go${estimate(most - left, left)}`);
    }),
  );
}
