// The parts of one file system, and which of them uses which.
import type { ReadAhead } from '../cache/prefetch/read-ahead.js';
import { DirectoryAttrHints, type DirectoryAttrHintsDeps } from './attributes/directory-attr-hints.js';
import { AttributeEditor, type AttributeEditorDeps } from './attributes/setattr.js';
import { Stats } from './attributes/stat.js';
import { Growth } from './files/growth.js';
import { OpenFiles, type OpenFilesDeps } from './files/open-files.js';
import { Reading, type ReadingDeps } from './files/reading.js';
import { Writing, type WritingDeps } from './files/writing.js';
import { BucketLocks } from './locks/bucket-locks.js';
import { Coherence, type CoherenceDeps } from './locks/coherence.js';
import type { Fences } from './locks/fences.js';
import { FileLocks } from './locks/file-locks.js';
import { Creation, type CreationDeps } from './names/creation.js';
import { Directories } from './names/directories.js';
import type { DirectoryHandleDeps } from './names/directory-handle.js';
import { HardLinks } from './names/hard-links.js';
import { Linking, type LinkingDeps } from './names/linking.js';
import { Namespace, type NamespaceDeps } from './names/namespace.js';
import { Removal, type RemovalDeps } from './names/removal.js';
import { Renamer, type RenameDeps } from './names/rename.js';
import type { TreeMover, TreeMoverDeps } from './names/tree-mover.js';

/** Each part declares the services that it uses. */
export type FileSystemDeps = AttributeEditorDeps &
  CoherenceDeps &
  CreationDeps &
  DirectoryAttrHintsDeps &
  DirectoryHandleDeps &
  LinkingDeps &
  NamespaceDeps &
  OpenFilesDeps &
  ReadingDeps &
  RemovalDeps &
  RenameDeps &
  TreeMoverDeps &
  WritingDeps;

export type Parts = ReturnType<typeof assembleParts>;

export function assembleParts(deps: FileSystemDeps, readAhead: ReadAhead, trees: TreeMover, fences: Fences) {
  const stats = new Stats(deps);
  const hints = new DirectoryAttrHints(deps, stats);
  const links = new HardLinks(deps.nodes, deps.state);
  const growth = new Growth(deps);
  const names = new Namespace(deps, hints, stats, growth, links);
  const reading = new Reading(deps, growth);
  const writing = new Writing(deps, hints);
  const removal = new Removal(deps, names, reading, stats);
  const files = new OpenFiles(deps, reading, writing, readAhead);
  const attributes = new AttributeEditor(deps, hints, stats);
  const creation = new Creation(deps, names, hints, stats, writing, removal);
  const linking = new Linking({ deps, stats, reading, writing, creation, links });
  const renamer = new Renamer({ deps, names, hints, stats, reading, writing, removal, trees });
  const coherence = new Coherence({ deps, names, hints, reading, writing });
  const leases = deps.settings.locks === 'bucket' ? deps.store.guard?.fileLeases : undefined;
  const bucket = leases && new BucketLocks(leases, fences, coherence);
  const locks = new FileLocks((handle) => deps.nodes.latest(files.nodeOf(handle).id), bucket, deps.state);
  return {
    directories: new Directories({ deps, names, hints }, deps.state),
    hints,
    links,
    names,
    reading,
    writing,
    removal,
    files,
    attributes,
    creation,
    linking,
    renamer,
    coherence,
    locks,
    fences,
  };
}
