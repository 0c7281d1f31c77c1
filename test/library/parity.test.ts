// Each command has a partner in the library.
import { expect, test } from 'vitest';
import { synopsisOf } from '../../src/cli/command.js';
import { COMMANDS } from '../../src/cli/commands.js';
import * as library from '../../src/index.js';
import { MountHandle } from '../../src/library/mount.js';
import * as server from '../../src/server/handler.js';

/** By the command's name, or by its synopsis where two share one. */
const PARTNERS = {
  mount: ['library.mount'],
  unmount: ['handle.unmount'],
  'sync DIR': ['handle.sync'],
  status: ['handle.status', 'store.stats'],
  refresh: ['handle.refresh'],
  restart: ['handle.restart'],
  warm: ['handle.warm'],
  doctor: ['store.health'],
  serve: ['server.createHandler'],
  ls: ['store.list', 'store.listPage', 'store.glob', 'store.tree', 'store.versions'],
  find: ['store.find'],
  du: ['store.usage'],
  stat: ['store.stat', 'store.folders.lockOf'],
  cat: ['store.stream'],
  cp: ['store.copy', 'store.put', 'store.putFile', 'store.localCopy', 'store.folders.copy'],
  mv: ['store.move', 'store.folders.move'],
  'sync SOURCE DESTINATION': ['store.sync'],
  mkdir: ['store.folders.create'],
  rm: ['store.remove', 'store.folders.remove'],
  url: ['store.url', 'store.signedUrl', 'store.publicUrl'],
  'bucket list': ['store.bucket.list'],
  'bucket create': ['store.bucket.create'],
  'bucket exists': ['store.bucket.exists'],
  'bucket clear': ['store.bucket.clear'],
  'bucket delete': ['store.bucket.delete'],
  'tier sweep': ['store.tiers.sweep'],
  'tier move': ['store.tiers.move'],
  'tier keep': ['store.tiers.keep'],
  'mirror check': ['store.mirror.check'],
  'trash list': ['store.trash.list'],
  'trash restore': ['store.trash.restore'],
  'trash empty': ['store.trash.empty'],
};
/** It prints a script for a shell, and does nothing to a store. */
const SHELL_ONLY = ['completion'];

test('each command has a partner in the library', async () => {
  const isShared = ({ name }) => COMMANDS.filter((other) => other.name === name).length > 1;
  const commands = COMMANDS.map((command) => (isShared(command) ? synopsisOf(command) : command.name));
  expect([...Object.keys(PARTNERS), ...SHELL_ONLY].sort()).toEqual(commands.sort());

  const roots = { library, server, handle: MountHandle.prototype, store: await library.openStore('mem://') };
  const isCall = (path) => typeof path.split('.').reduce((owner, name) => owner?.[name], roots) === 'function';
  expect(
    Object.values(PARTNERS)
      .flat()
      .filter((path) => !isCall(path)),
  ).toEqual([]);
});
