// What a mount fetched that the job never asked for.
import { bytesFetched } from '../../test/support/model-s3/request.js';

/**
 * `reads` lists the `{ key, start, end }` that the job read. `visits` lists the paths that it visited, by default
 * all. A LIST is wasted unless its prefix is an ancestor or a descendant of one of them.
 */
export function wasteIn(requests, { reads = [], visits = [''] }) {
  const readsByKey = new Map();
  for (const read of reads) readsByKey.set(read.key, [...(readsByKey.get(read.key) ?? []), read]);

  function inVain({ kind, key, range: [from, to] }) {
    if (kind === 'LIST') return !visits.some((path) => path.startsWith(key) || key.startsWith(path));
    return kind === 'GET' && !readsByKey.get(key)?.some(({ start, end }) => from < end && start < to);
  }

  const bytesRead = reads.reduce((sum, { start, end }) => sum + end - start, 0);
  return { vainRequests: requests.filter(inVain).length, vainBytes: Math.max(0, bytesFetched(requests) - bytesRead) };
}
