// A URL may redirect to several mirrors in turn, each with an ETag of its own for the same file. Nothing proves that
// two of them hold the same bytes, so a version belongs to the mirror that gave it, and is read from no other.
import { LRUCache } from 'lru-cache';
import { nameOf } from '../../store/keys.js';
import { shown, type FileFacts } from './site.js';

const MAX_FILES = 10_000;
const MAX_VERSIONS_PER_FILE = 16;

export interface Sighting {
  facts: FileFacts;
  at: URL;
  /** The file's own URL has been seen to lead elsewhere too, so reads go straight to `at`. */
  isOneOfMany: boolean;
  /** Its last read failed, so the next look at the file may choose another mirror. */
  isFailing?: boolean;
}

export class Mirrors {
  private readonly sightings = new LRUCache<string, Sighting[]>({ max: MAX_FILES });

  /**
   * Notes that `url` led to `at`, and returns the facts to show. They stay those of an earlier mirror while the new
   * one agrees on the name, size and date, or the file would seem to change at every look.
   */
  settle(url: URL, at: URL, facts: FileFacts): FileFacts {
    if (at.href === url.href) {
      this.sightings.delete(url.href);
      return facts;
    }
    const others = (this.sightings.get(url.href) ?? []).filter((earlier) => shown(earlier.at) !== shown(at));
    const twin = others.find((earlier) => !earlier.isFailing && looksAlike(earlier, at, facts));
    const sighting = twin ?? { facts, at, isOneOfMany: false };
    const rest = others.filter((earlier) => earlier.facts.version !== sighting.facts.version);
    this.sightings.set(url.href, [sighting, ...rest].slice(0, MAX_VERSIONS_PER_FILE));
    return sighting.facts;
  }

  find(url: URL, version: string): Sighting | undefined {
    return this.sightings.get(url.href)?.find(({ facts }) => facts.version === version);
  }

  forget(url: URL, sighting: Sighting): void {
    const rest = (this.sightings.get(url.href) ?? []).filter((other) => other !== sighting);
    this.sightings.set(url.href, rest);
  }
}

function looksAlike(earlier: Sighting, at: URL, { size, modified }: FileFacts): boolean {
  const hasSameDate = modified > 0 && earlier.facts.modified === modified;
  return hasSameDate && earlier.facts.size === size && nameOf(earlier.at.pathname) === nameOf(at.pathname);
}
