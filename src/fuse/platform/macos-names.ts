// On a Mac, "é" as one code point (NFC) and as two (NFD) name the same file, and the Finder asks for the second however
// it was listed. Keys are never rewritten: the exact name is tried first, and then its equivalents.
import { LRUCache } from 'lru-cache';
import type { Absence, Entry, FileSystem, NodeId } from '../../vfs/api.js';
import { errnoOf } from '../../vfs/errors.js';

const REMEMBERED_NAMES = 10_000;

type NameCalls = Pick<FileSystem, 'lookup' | 'readdir' | 'unlink' | 'rmdir' | 'rename'>;

/** Calls that create a name need no change: the kernel creates one only after its lookup found none. */
export function equivalentNames(fs: FileSystem): NameCalls {
  /** A name that mixes NFC and NFD cannot be derived, so remember those seen in listings, keyed by their NFC form. */
  const mixed = new LRUCache<string, string>({ max: REMEMBERED_NAMES });

  function spellingsOf(name: string): string[] {
    const composed = name.normalize('NFC');
    return [...new Set([name, composed, name.normalize('NFD'), mixed.get(composed) ?? name])];
  }

  /** An entry holds a reference. An absence comes with the name that was asked for. */
  async function find(parent: NodeId, name: string): Promise<{ spelling: string; found: Entry | Absence }> {
    let tooLong: Error | undefined;
    let absence: Absence | undefined;
    for (const spelling of spellingsOf(name)) {
      try {
        const found = await fs.lookup(parent, spelling);
        if (found.node !== undefined) return { spelling, found };
        if (spelling === name) absence = found;
      } catch (error) {
        // The decomposed form is the longer, and may be too long where the composed one is not.
        if (errnoOf(error) !== 'ENAMETOOLONG') throw error;
        tooLong = error as Error;
      }
    }
    if (!absence) throw tooLong as Error;
    return { spelling: name, found: absence };
  }

  async function storedName(parent: NodeId, name: string): Promise<string> {
    if (spellingsOf(name).length === 1) return name;
    const { spelling, found } = await find(parent, name);
    if (found.node !== undefined) fs.forget(found.node, 1);
    return spelling;
  }

  return {
    lookup: async (parent, name) => (await find(parent, name)).found,
    unlink: async (parent, name) => fs.unlink(parent, await storedName(parent, name)),
    rmdir: async (parent, name) => fs.rmdir(parent, await storedName(parent, name)),

    async rename(parent, name, newParent, newName, options) {
      const [from, to] = await Promise.all([storedName(parent, name), storedName(newParent, newName)]);
      // A rename from one form of a name to the other changes the stored spelling.
      const respells = parent === newParent && from === to && name !== newName;
      await fs.rename(parent, from, newParent, respells ? newName : to, options);
    },

    async readdir(handle, request) {
      const items = await fs.readdir(handle, request);
      for (const { name } of items) {
        const composed = name.normalize('NFC');
        if (name !== composed && name !== name.normalize('NFD')) mixed.set(composed, name);
      }
      return items;
    },
  };
}
