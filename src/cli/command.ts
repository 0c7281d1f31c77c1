import type { CommonOptions } from '../config/options.js';
import type { Assignment, OptionTable } from '../config/table.js';

type NameOf<Key> = Key extends `${infer Name}...${string}` ? Name : Key extends `${infer Name}?` ? Name : Key;

export type Operands<Key extends string> = string extends Key
  ? never
  : {
      [K in Key as NameOf<K>]: K extends `${string}...${string}`
        ? string[]
        : K extends `${string}?`
          ? string | undefined
          : string;
    };

export interface Command<Key extends string = string> {
  /** Two words for a subcommand, as in `bucket list`. */
  name: string;
  summary: string;
  /**
   * In order, each with its line of help. `dir?` may be left out, `paths...` takes one or more and `paths...?` any
   * number. One of the last two kinds may stand anywhere, as in `cp SOURCES... DESTINATION`.
   */
  operands: Record<Key, string>;
  /** Option tables by help heading. Each option is accepted both as a flag and after `-o`. */
  options?: Record<string, OptionTable>;
  /** Resolves to the exit code. Import heavy dependencies dynamically in here, to keep start-up fast. */
  run(operands: Operands<Key>, options: Assignment[], common: CommonOptions): Promise<number>;
}

export interface Operand {
  name: string;
  summary: string;
  optional: boolean;
  many: boolean;
}

export function operandsOf(command: Command): Operand[] {
  return Object.entries(command.operands).map(([key, summary]) => ({
    name: key.replace(/[.?]+$/, ''),
    summary,
    optional: key.endsWith('?'),
    many: key.includes('...'),
  }));
}

/** Such as `cp SOURCES... DESTINATION`. */
export function synopsisOf(command: Command): string {
  const operands = operandsOf(command).map(({ name, optional, many }) => {
    const word = name.toUpperCase() + (many ? '...' : '');
    return optional ? `[${word}]` : word;
  });
  return [command.name, ...operands].join(' ');
}
