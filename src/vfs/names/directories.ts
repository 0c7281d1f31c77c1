// The open directories, and their positions as one server leaves them for the next.
import type { StateLog, Table } from '../../support/state-log.js';
import type { HandleId } from '../api.js';
import { Handles } from '../handles.js';
import type { Node } from '../node.js';
import { DirectoryHandle, type DirectoryParts, type SavedPosition } from './directory-handle.js';

type Page = [handle: DirectoryHandle, index: number];

export class Directories {
  private readonly handles: Handles<DirectoryHandle, SavedPosition & { node: number }>;
  /** The pages that a handle has left behind never change, so each has a row of its own. */
  private readonly pages: Table<Page, string>;

  constructor(
    private readonly parts: DirectoryParts,
    private readonly state: StateLog,
  ) {
    this.handles = new Handles(state, 'directories', (handle) => ({ node: handle.node.serial, ...handle.position }));
    this.pages = state.table<Page, string>('pages', {
      keyOf: ([{ id }, index]) => `${id} ${index}`,
      rowOf: ([{ passed }, index]) => passed[index] ?? '',
      all: () => [...this.handles.all()].flatMap((handle) => handle.passed.map((_, index): Page => [handle, index])),
    });
  }

  /** Takes over the caller's reference to the node. */
  open(node: Node): HandleId {
    return this.handles.add(this.handleOn(this.handles.newId(), node));
  }

  get(id: HandleId): DirectoryHandle {
    return this.handles.get(id);
  }

  release(id: HandleId): void {
    this.handles.remove(id)?.node[Symbol.dispose]();
  }

  restore(nodeOf: (serial: number) => Node): void {
    this.handles.restore((id, { node, ...position }) => {
      const handle = this.handleOn(id, nodeOf(node).retain());
      handle.resume(position, (index) => this.pages.restored.get(`${id} ${index}`) ?? '');
      return handle;
    });
  }

  private handleOn(id: HandleId, node: Node): DirectoryHandle {
    return new DirectoryHandle(this.parts, id, node, this.state.isOn ? this.moved : undefined);
  }

  private readonly moved = (handle: DirectoryHandle): void => {
    this.handles.save(handle);
    if (handle.passed.length > 0) this.pages.save([handle, handle.passed.length - 1]);
  };
}
