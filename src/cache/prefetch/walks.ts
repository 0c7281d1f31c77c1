import { LRUCache } from 'lru-cache';
import { parentOf } from '../../store/keys.js';
import type { Subtree } from '../metadata/metadata-cache.js';

/** A person takes longer than this many milliseconds from one directory or file to the next. A program does not. */
const LONGEST_STEP = 1000;
const REMEMBERED_DIRECTORIES = 4096;

/** Detects a program that walks a tree, as `find` does: it opens a directory soon after it has opened the parent. */
export class Walks {
  /** Each opened directory's walk, which is its own if it was the first. */
  private readonly opened = new LRUCache<string, Subtree>({ max: REMEMBERED_DIRECTORIES });
  private lastStep = -Infinity;

  /** Records that a directory was opened. Returns the tree that is being walked, if this is a step within one. */
  step(directory: string): Subtree | undefined {
    const tree = directory === '' ? undefined : this.through(parentOf(directory));
    this.opened.set(directory, tree ?? { top: directory });
    this.lastStep = performance.now();
    return tree;
  }

  /** The walk under way that has opened this directory. */
  through(directory: string): Subtree | undefined {
    return performance.now() - this.lastStep < LONGEST_STEP ? this.opened.get(directory) : undefined;
  }
}
