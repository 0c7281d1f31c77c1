// Installs that lack something, made without harm to the one that the tests run from.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { inNamespace } from '../doctor/namespace.js';
import { runOrThrow } from '../support/cli.js';
import { scratchDirectory } from '../support/mount.js';

const ADDON_FOR_NODE_18 = `
  struct { int version; unsigned flags; void *handle; const char *file; void *init, *initInContext; const char *name;
    void *private, *link; } module = { .version = 108, .file = "addon.c", .name = "better_sqlite3" };
  void node_module_register(void *);
  __attribute__((constructor)) static void announce(void) { node_module_register(&module); }`;

/** In `env`, Node is handed an addon for another version in place of better-sqlite3's, for as long as `addon` exists. */
export async function staleSqlite() {
  const directory = scratchDirectory('addon');
  const [source, addon, preload] = ['addon.c', 'addon.node', 'preload.cjs'].map((name) => join(directory, name));
  fs.writeFileSync(source, ADDON_FOR_NODE_18);
  await runOrThrow('cc', ['-shared', '-fPIC', '-o', addon, source]);
  fs.writeFileSync(
    preload,
    `const [{ dlopen }, addon] = [process, ${JSON.stringify(addon)}];
    const isStale = (file) => file.endsWith('better_sqlite3.node') && require('node:fs').existsSync(addon);
    process.dlopen = (module, file, ...flags) => dlopen(module, isStale(file) ? addon : file, ...flags);`,
  );
  return { addon, env: { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` } };
}

/** For root. `launcher` hides libfuse 2 from one command, and the script `restore` brings it back for that command. */
export async function withoutLibfuse2() {
  const addon = createRequire(import.meta.url).resolve('fuse-native/prebuilds/linux-x64/node.napi.node');
  const library = /libfuse\.so\.2 => (\S+)/.exec(await runOrThrow('ldd', [addon]))[1];
  const [libraries, layers] = [fs.realpathSync(dirname(library)), scratchDirectory('layers')];
  const hide = `mount -t tmpfs layers '${layers}'; mkdir '${layers}/upper' '${layers}/work'
    mount -t overlay overlay -o 'lowerdir=${libraries},upperdir=${layers}/upper,workdir=${layers}/work' '${libraries}'
    mv '${library}' '${library}.hidden'`;
  return { launcher: inNamespace(hide), restore: `mv '${library}.hidden' '${library}'` };
}

/** Gives a PATH on which each name is a script, and `calls()`, the command lines that they were run with. */
export function standIns(scripts) {
  const directory = scratchDirectory('bin');
  const log = join(directory, 'calls');
  for (const [name, script] of Object.entries(scripts)) {
    fs.writeFileSync(join(directory, name), `#!/bin/sh\necho "${name} $*" >>'${log}'\n${script}\n`, { mode: 0o755 });
  }
  const calls = () => fs.readFileSync(log, { encoding: 'utf8', flag: 'a+' }).split('\n').slice(0, -1);
  return { PATH: `${directory}:${process.env.PATH}`, calls };
}
