import { LRUCache } from 'lru-cache';
import { parentOf } from '../../store/keys.js';
import type { Subtree } from '../metadata/flat-listings.js';

/** A person takes longer than this many milliseconds from one directory or file to the next. A program does not. */
const LONGEST_STEP = 1000;
const REMEMBERED_DIRECTORIES = 4096;

type Walk = Subtree & { lastStep: number };

/** Detects a program that walks a tree, as `find` does: it opens a directory soon after it has opened the parent. */
export class Walks {
  /** Each opened directory's walk, which is its own if it was the first. */
  private readonly opened = new LRUCache<string, Walk>({ max: REMEMBERED_DIRECTORIES });

  /** Records that a directory was opened. Returns the tree that is being walked, if this is a step within one. */
  step(directory: string): Subtree | undefined {
    const walk = directory === '' ? undefined : this.through(parentOf(directory));
    const lastStep = performance.now();
    this.opened.set(
      directory,
      walk ? Object.assign(walk, { steps: walk.steps + 1, lastStep }) : { top: directory, steps: 0, lastStep },
    );
    return walk;
  }

  /** The walk under way that has opened this directory. */
  through(directory: string): Walk | undefined {
    const walk = this.opened.get(directory);
    return walk && performance.now() - walk.lastStep < LONGEST_STEP ? walk : undefined;
  }
}
