// libfuse does not unlink or replace an open file: it renames it to .fuse_hiddenXXXX, and unlinks that at the last
// close. Here that name lives in memory only, and the file system sees the unlink or the rename that was meant.
import type { NodeId } from '../../vfs/api.js';
import { isBelow, splitPath } from './paths.js';

const HIDDEN_NAME = /^\.fuse_hidden[0-9a-f]{16}$/;
/**
 * Hiding a file precedes both an unlink and a rename over it, and only the rename follows at once. So the unlink is
 * delayed this long: done first, it would lose the file if the rename then failed.
 */
const RENAME_WINDOW = 50;

interface Removal {
  done: Promise<void>;
  /** Ends the wait, if it is not over, by running `removal`. */
  decide(removal: () => Promise<unknown>): boolean;
}

export function isHiding(from: string, to: string): boolean {
  const target = splitPath(to);
  return HIDDEN_NAME.test(target.name) && target.directory === splitPath(from).directory;
}

export class HiddenFiles {
  /** By hidden name, which is unique in the mount. Each holds one reference. */
  private readonly nodes = new Map<string, NodeId>();
  /** By the path that the file still has in the file system. */
  private readonly removals = new Map<string, Removal>();

  /** `unlink` must report its own failure, since the caller has had its answer. */
  hide(path: string, hiddenPath: string, node: NodeId, unlink: () => Promise<void>): void {
    this.nodes.set(splitPath(hiddenPath).name, node);

    let finish: ((removed: Promise<unknown>) => void) | undefined;
    const forget = () => void this.removals.delete(path);
    const done = new Promise((resolve) => (finish = resolve)).then(forget, forget);
    const decide = (removal: () => Promise<unknown>) => {
      if (!finish) return false;
      finish(removal());
      finish = undefined;
      return true;
    };
    this.removals.set(path, { done, decide });
    // After a stall the timer and the rename are both due, and the rename must win.
    setTimeout(() => setImmediate(decide, unlink), RENAME_WINDOW);
  }

  nodeAt(path: string): NodeId | undefined {
    return this.nodes.size === 0 ? undefined : this.nodes.get(splitPath(path).name);
  }

  /** Gives back the node and its reference, if the path is a hidden one. */
  take(path: string): NodeId | undefined {
    const node = this.nodeAt(path);
    this.nodes.delete(splitPath(path).name);
    return node;
  }

  /** Runs a rename onto `path`, in place of the unlink that waits there, if one does. */
  async replace(path: string, rename: () => Promise<void>): Promise<void> {
    let renaming: Promise<void> | undefined;
    if (this.removals.get(path)?.decide(() => (renaming = rename()))) return renaming;
    await this.settled(path);
    return rename();
  }

  /** Resolves once any delayed unlink or rename of `path` has reached the file system. */
  settled(path: string): Promise<void> | undefined {
    return this.removals.get(path)?.done;
  }

  /** The same, for all that lies below `directory`. */
  async settledBelow(directory: string): Promise<void> {
    for (const [path, { done }] of [...this.removals]) if (isBelow(path, directory)) await done;
  }
}
