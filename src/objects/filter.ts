// `--include` and `--exclude`. Their order does not matter, so the idioms of aws, rclone and rsync all mean one thing.
import { Glob } from './glob.js';

export interface FilterSettings {
  /** If there are any, only what matches one of these globs is taken. */
  include?: readonly string[];
  /** What matches one of these is left, whatever `include` says. */
  exclude?: readonly string[];
}

type Matcher = (name: string) => boolean;

/** As in .gitignore: a pattern with no slash inside it matches at any depth, and a directory brings all that is in it. */
function matcherOf(pattern: string): Matcher {
  const glob = new Glob(pattern.replace(/^\.?\//, ''));
  if (/\/./s.test(pattern)) return (name) => glob.reaches(name);
  return (name) => name.split(/(?<=\/)/).some((segment) => glob.matches(segment));
}

/** Names are relative to the directory that is being copied, synced or removed. */
export class Filter {
  private readonly included: Matcher[];
  private readonly excluded: Matcher[];

  constructor({ include = [], exclude = [] }: FilterSettings) {
    // `--exclude '*' --include GLOB` is how aws and rsync say "only GLOB".
    const isIdiom = (pattern: string) => include.length > 0 && /^\*+$/.test(pattern);
    this.included = include.map(matcherOf);
    this.excluded = exclude.filter((pattern) => !isIdiom(pattern)).map(matcherOf);
  }

  takes(name: string): boolean {
    return !this.excludes(name) && (this.included.length === 0 || this.included.some((matches) => matches(name)));
  }

  /** Nothing below an excluded directory is taken, so it need not be read. */
  excludes(name: string): boolean {
    return this.excluded.some((matches) => matches(name));
  }
}
