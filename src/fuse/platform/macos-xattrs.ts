// The Finder abandons a copy if one extended attribute is refused, yet an object's metadata holds about 2 KiB. So small
// attributes go there, under `user.`, and for the others we answer ENOTSUP, on which the kernel of macOS keeps them in
// the AppleDouble file `._NAME`. It would not list those, so each gets an empty placeholder attribute.
import type { FileSystem, NodeId } from '../../vfs/api.js';
import { isFact } from '../../vfs/attributes/object-facts.js';
import { errnoOf, FsError } from '../../vfs/errors.js';

const NAMESPACE = 'user.';
const PLACEHOLDER = 'user.apple-double.';
/** Tags, quarantine and the Finder's flags fit, and no one value takes the room of the rest. */
const LARGEST_VALUE = 256;
/** It is written in pieces, so even a small first one must go to the helper file. */
const RESOURCE_FORK = 'com.apple.ResourceFork';

type XattrCalls = Pick<FileSystem, 'getxattr' | 'listxattr' | 'setxattr' | 'removexattr'>;

const storedName = (name: string) => (isFact(name) ? name : NAMESPACE + name);
const shownName = (stored: string) => stored.slice((stored.startsWith(PLACEHOLDER) ? PLACEHOLDER : NAMESPACE).length);
const useHelperFile = () => new FsError('ENOTSUP');

export function appleXattrs(fs: FileSystem): XattrCalls {
  const has = async (node: NodeId, stored: string) => (await fs.listxattr(node)).includes(stored);

  /** False if there is no room. */
  async function setInMetadata(...[node, name, value, only]: Parameters<FileSystem['setxattr']>): Promise<boolean> {
    if (name === RESOURCE_FORK || value.length > LARGEST_VALUE) return false;
    try {
      await fs.setxattr(node, storedName(name), value, only);
      return true;
    } catch (error) {
      if (errnoOf(error) === 'E2BIG') return false;
      throw error;
    }
  }

  return {
    listxattr: async (node) => [...new Set((await fs.listxattr(node)).map(shownName))],

    async getxattr(node, name) {
      if (await has(node, PLACEHOLDER + name)) throw useHelperFile();
      return fs.getxattr(node, storedName(name));
    },

    async setxattr(node, name, value, only) {
      if (isFact(name)) return fs.setxattr(node, name, value, only);
      if (await has(node, PLACEHOLDER + name)) throw useHelperFile();
      if (await setInMetadata(node, name, value, only)) return;

      const exists = await has(node, storedName(name));
      if (only === 'create' && exists) throw new FsError('EEXIST');
      // The helper file has no such attribute to replace, so the kernel would fail after we had dropped ours.
      if (only === 'replace') throw new FsError(exists ? 'E2BIG' : 'ENODATA');
      await fs.setxattr(node, PLACEHOLDER + name, new Uint8Array());
      if (exists) await fs.removexattr(node, storedName(name));
      throw useHelperFile();
    },

    async removexattr(node, name) {
      if (!(await has(node, PLACEHOLDER + name))) return fs.removexattr(node, storedName(name));
      await fs.removexattr(node, PLACEHOLDER + name);
      throw useHelperFile();
    },
  };
}
