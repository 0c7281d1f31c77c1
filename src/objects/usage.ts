// `du`: counts the files and bytes of a file, a directory or a glob, from listings alone.
import type { Call } from '../store/driver.js';
import { compareKeys, isDirectoryKey } from '../store/keys.js';
import { Filter, type FilterSettings } from './filter.js';
import type { Location } from './location.js';
import { objectsOf, pruned, select } from './selection.js';

export interface Usage {
  key: string;
  files: number;
  bytes: number;
}

export interface UsageSettings extends FilterSettings {
  /** How many levels of subdirectories get a figure of their own. */
  depth?: number;
  /** The key is never a glob. */
  literal?: boolean;
}

/** The subdirectories in key order, and last the total. Old versions and the trash are not counted. */
export async function usageOf(at: Location, settings: UsageSettings, call: Call): Promise<Usage[]> {
  const { driver } = at.store;
  const filter = new Filter(settings);
  const selection = await select(driver, at.key, true, call, settings.literal);
  const { base } = selection;
  const total = { key: selection.kind === 'directory' ? base : at.key, files: 0, bytes: 0 };
  const directories = new Map<string, Usage>();

  function* countedIn(key: string): Generator<Usage> {
    yield total;
    let end = base.length;
    for (let level = 0; level < (settings.depth ?? 0) && (end = key.indexOf('/', end) + 1) > 0; level++) {
      const directory = key.slice(0, end);
      const usage = directories.get(directory) ?? { key: directory, files: 0, bytes: 0 };
      directories.set(directory, usage);
      yield usage;
    }
  }

  for await (const { key, size } of objectsOf(driver, pruned(selection, filter), true, call)) {
    if (!filter.takes(key.slice(base.length))) continue;
    for (const usage of countedIn(key)) {
      usage.files += isDirectoryKey(key) ? 0 : 1;
      usage.bytes += size;
    }
  }
  return [...[...directories.values()].sort((a, b) => compareKeys(a.key, b.key)), total];
}
