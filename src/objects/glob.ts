import picomatch from 'picomatch';
import { directoryOf } from '../store/keys.js';

/** The literal text before the first wildcard. */
const LITERAL_START = /^(?:\\.|[^*?[{\\])*/s;

export const isGlob = (key: string) => /[*?]|\[.+\]|\{.*,.*\}/s.test(key);

export class Glob {
  /** Every match starts with this. */
  readonly prefix: string;
  /** The directory that contains the first wildcard. */
  readonly base: string;
  /** Whether the pattern can match in subdirectories of `base`. */
  readonly descends: boolean;
  private readonly test: (name: string) => boolean;
  private readonly directoriesOnly: boolean;

  constructor(pattern: string) {
    const literal = LITERAL_START.exec(pattern)?.[0] ?? '';
    this.prefix = literal.replace(/\\(.)/gs, '$1');
    this.base = directoryOf(this.prefix);
    this.directoriesOnly = pattern.endsWith('/');
    const rest = pattern.slice(directoryOf(literal).length).replace(/\/$/, '');
    this.descends = /\/|\*\*/.test(rest);
    // Escape the characters that the matcher would treat as regular-expression syntax.
    const escaped = rest.replace(/\\.|[()|"]/gs, (found) => (found.length > 1 ? found : `\\${found}`));
    const options = { dot: true, nonegate: true, noextglob: true, posix: true, windows: false, flags: 's' };
    const isLiteral = literal === pattern;
    const name = this.prefix.slice(this.base.length);
    this.test = isLiteral ? (other) => other === name : picomatch(escaped, { ...options, fastpaths: false });
  }

  matches(key: string): boolean {
    if (!key.startsWith(this.base) || (this.directoriesOnly && !key.endsWith('/'))) return false;
    return this.test(key.slice(this.base.length).replace(/\/$/, ''));
  }

  /** Whether it matches the key or a directory above it. */
  reaches(key: string): boolean {
    for (let end = key.indexOf('/', this.base.length); end >= 0; end = key.indexOf('/', end + 1)) {
      if (this.matches(key.slice(0, end + 1))) return true;
    }
    return this.matches(key);
  }
}
