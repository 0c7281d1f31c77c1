// Maps a thread id to its program's name, to attribute requests.
import { readFileSync } from 'node:fs';
import { LRUCache } from 'lru-cache';

/** Brackets keep these apart from the names of programs. */
const BACKGROUND = '(background)';
const UNKNOWN = '(unknown)';
export const OTHER_PROGRAMS = '(other)';

/** How long a name is cached: briefly, since a thread keeps its id across exec. */
const NAME_LIFE = 100;
const names = new LRUCache<number, string>({ max: 256, ttl: NAME_LIFE });

/** Unlike `cmdline` and `stat`, these two /proc files take no lock that a process blocked on the mount may hold. */
function readName(thread: number): string {
  try {
    const status = readFileSync(`/proc/${thread}/status`, 'latin1');
    // A thread may have a name of its own.
    const leader = /^Tgid:\s*(\d+)/m.exec(status)?.[1] ?? thread;
    return readFileSync(`/proc/${leader}/comm`, 'utf8').replace(/\n$/, '');
  } catch {
    return UNKNOWN;
  }
}

/** Takes what `FuseSession.caller` gives. */
export function programOf(thread: number | undefined): string {
  if (thread === undefined) return BACKGROUND;
  if (thread === 0) return UNKNOWN;
  let name = names.get(thread);
  if (name === undefined) names.set(thread, (name = readName(thread)));
  return name;
}
