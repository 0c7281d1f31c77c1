// A node as one server leaves it for the next.
import type { SavedFiles } from '../writeback/saved-files.js';
import type { NodeId } from './api.js';
import type { Node } from './node.js';

/** Nodes refer to each other by serial number, since an id can pass to a stand-in. Defaults are left out. */
export interface SavedNode {
  id: NodeId;
  /** Left out if it is the id. */
  ino?: number;
  type: number;
  file: number;
  parent?: number;
  name: string;
  lookups: number;
  successor?: number;
  writtenAt?: number;
  conflictsBefore?: number;
  isNew?: boolean;
  needsMark?: boolean;
  hasOthersAppends?: boolean;
}

export function savedNodeOf(node: Node, files: SavedFiles): SavedNode {
  const { id, ino, type, name, lookups, writtenAt } = node;
  return {
    id,
    ino: ino === id ? undefined : ino,
    type,
    file: files.save(node.file),
    parent: node.parent?.serial,
    name,
    lookups,
    successor: node.successor?.serial,
    writtenAt,
    conflictsBefore: node.conflictsBefore || undefined,
    isNew: node.isNew || undefined,
    needsMark: node.needsMark || undefined,
    hasOthersAppends: node.hasOthersAppends || undefined,
  };
}

/** All but its place among the other nodes. */
export function restoreFields(node: Node, saved: SavedNode): void {
  node.references += node.lookups = saved.lookups;
  node.writtenAt = saved.writtenAt;
  node.conflictsBefore = saved.conflictsBefore ?? 0;
  node.isNew = saved.isNew ?? false;
  node.needsMark = saved.needsMark ?? false;
  node.hasOthersAppends = saved.hasOthersAppends ?? false;
}
