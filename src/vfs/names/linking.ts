// `link` under `--hard-links copy`: a new object with the source's bytes and attributes, made only if the name is free.
import type { Driver } from '../../store/driver.js';
import { S_IFLNK } from '../../store/formats/mode.js';
import { formatTime, inlineLinkTarget, nanosecondsOf } from '../../store/formats/posix-metadata.js';
import { MiB } from '../../support/units.js';
import type { Writeback } from '../../writeback/api.js';
import type { Edits } from '../../writeback/file-state.js';
import type { Once } from '../api.js';
import type { Stats } from '../attributes/stat.js';
import { FsError, quietly } from '../errors.js';
import type { Reading } from '../files/reading.js';
import type { Writing } from '../files/writing.js';
import type { Node } from '../node.js';
import type { VolumeSettings } from '../volume-api.js';
import type { Creation } from './creation.js';
import type { HardLinks } from './hard-links.js';

/** A file up to this size is read and written again, since more stores enforce a condition on a put than on a copy. */
const PIECE = MiB;

export interface LinkingDeps {
  settings: VolumeSettings;
  store: Driver;
  writeback: Writeback;
}

export interface LinkingParts {
  deps: LinkingDeps;
  stats: Stats;
  reading: Reading;
  writing: Writing;
  creation: Creation;
  links: HardLinks;
}

export class Linking {
  constructor(private readonly parts: LinkingParts) {}

  /** The new node comes with a reference. */
  async link(source: Node, parent: Node, name: string, once?: Once): Promise<Node> {
    const { deps, stats, reading, creation, links } = this.parts;
    if (deps.settings.hardLinks !== 'copy') {
      throw new FsError('EPERM', 'A bucket has no hard links. Mount with --hard-links copy to get a copy instead.');
    }
    if (source.isDirectory) throw new FsError('EPERM');
    if (source.file.unlinked) throw new FsError('ENOENT');
    deps.store.guard?.check('read', source.key);
    if (!once?.earlier) await reading.verify(source, 'write');

    const { mode, uid, gid, rdev, mtime } = stats.of(source);
    const xattr = source.file.metadata?.xattr;
    const edits = { ctime: formatTime(nanosecondsOf(Date.now())), mtime: formatTime(mtime), ...(xattr && { xattr }) };
    const wanted = { mode, caller: { uid, gid }, rdev, claims: true, carried: edits, once };
    const copy = await creation.wholeFile(parent, name, wanted, (node) => this.fill(node, source, edits));
    links.add(source, copy);
    return copy;
  }

  private async fill(copy: Node, source: Node, edits: Edits): Promise<void> {
    const { reading, writing } = this.parts;
    const { file } = source;
    if (file.size > PIECE && (await this.clone(copy, source, edits))) return;
    const target = source.type === S_IFLNK ? inlineLinkTarget(file.metadata) : undefined;
    if (target !== undefined) await writing.write(copy, 0, Buffer.from(target));
    for (let offset = 0; target === undefined && offset < file.size; offset += PIECE) {
      const loan = await reading.read(file, offset, PIECE);
      const bytes = Buffer.concat(loan.chunks);
      loan.release();
      await writing.write(copy, offset, bytes);
    }
    copy.writtenAt = undefined;
    copy.file.edit(edits);
  }

  private async clone(copy: Node, source: Node, edits: Edits): Promise<boolean> {
    const { deps, writing } = this.parts;
    await quietly(deps.writeback.waiters.confirm(await writing.seal(source, 'soon')));
    const { origin, isStored } = source.file;
    return origin !== undefined && isStored && (await writing.clone(copy, origin, edits));
  }
}
