// Sizes and times, in the browser's locale.
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

// Making a formatter costs far more than a row does.
const NUMBER = new Intl.NumberFormat(undefined, { maximumFractionDigits: 1 });
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

export function formatSize(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${NUMBER.format(bytes / 1024 ** power)} ${UNITS[power] ?? ''}`;
}

export const formatTime = (time: string | number | Date): string => TIME.format(new Date(time));

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
