// Small things that the store tests share.
import { openStore } from '../../src/open/index.js';

export * from '../../src/library/contract/helpers.js';

/** A log that keeps its lines, each as `level: text`. */
export function recordingLog() {
  const lines = [];
  const at =
    (level) =>
    (...parts) =>
      lines.push(
        `${level}: ${parts.map((part) => (typeof part === 'string' ? part : JSON.stringify(part))).join(' ')}`,
      );
  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

export const open = (url, options = {}, context = {}) =>
  openStore(url, options, { log: recordingLog(), timeout: 60_000, ...context });
