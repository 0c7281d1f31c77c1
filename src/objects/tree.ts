// Arranges a listing as a tree.
import type { Call, Driver } from '../store/driver.js';
import { isDirectoryKey } from '../store/keys.js';
import { mapConcurrently } from '../support/concurrency.js';
import { pagesOf, selectDirectory, type Entry } from './selection.js';

const PARALLEL_LISTINGS = 16;

export interface Branch<T> {
  /** A directory that is only implied has none. */
  item?: T;
  /** By name, which for a directory ends in `/`. */
  children: Map<string, Branch<T>>;
}

export function branchesOf<T>(items: T[], pathOf: (item: T) => string): Branch<T> {
  const root: Branch<T> = { children: new Map() };
  for (const item of items) {
    let branch = root;
    for (const name of pathOf(item).split(/(?<=\/)/)) {
      const child = branch.children.get(name) ?? { children: new Map() };
      branch.children.set(name, child);
      branch = child;
    }
    branch.item = item;
  }
  return root;
}

/** With a finite depth it lists level by level, so that nothing deeper is fetched. */
export async function treeOf(driver: Driver, directory: string, depth: number, call: Call): Promise<Branch<Entry>> {
  const recursive = depth === Infinity;
  async function entriesOf(prefix: string): Promise<Entry[]> {
    const found: Entry[] = [];
    for await (const { entries } of pagesOf(driver, selectDirectory(prefix, recursive), call)) found.push(...entries);
    return found.filter(({ key }) => key !== prefix);
  }
  const levels: Entry[][] = [];
  for (let directories = [directory]; directories.length > 0 && levels.length < depth;) {
    const level = (await mapConcurrently(directories, PARALLEL_LISTINGS, entriesOf)).flat();
    levels.push(level);
    directories = recursive ? [] : level.map(({ key }) => key).filter(isDirectoryKey);
  }
  return branchesOf(levels.flat(), ({ key }) => key.slice(directory.length));
}
