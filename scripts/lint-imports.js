// The ESLint rule for the layout of src/. Type-only and dynamic imports count like any other, but for the types that
// web/ and server/ share.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const SRC = fileURLToPath(new URL('../src', import.meta.url));

/** Top to bottom. A folder may import only from the rows below its own. */
const ROWS = [
  ['cli'],
  ['server', 'web'],
  ['index.ts'],
  ['library'],
  ['daemon'],
  ['fuse', 'objects'],
  ['vfs'],
  ['cache', 'writeback'],
  ['open'],
  ['composite', 'policy'],
  ['transfer', 'drivers'],
  ['store'],
  ['config'],
  ['support'],
];
const PROVIDER_FREE = ['fuse', 'objects', 'vfs', 'cache', 'writeback'];
const PROVIDER = /^drivers\/|^@(aws-sdk|smithy|google-cloud|azure)\//;

const folderOf = (file) => file.split('/')[0];
const rowOf = (file) => ROWS.findIndex((row) => row.includes(folderOf(file)));

/** The browser's code has rows of its own. */
const WEB_ROWS = ['app', 'react', 'client'];
const webRowOf = (file) => WEB_ROWS.indexOf(file.split('/')[1]);

function sourceOf(path) {
  const component = path.replace(/\.js$/, '.tsx');
  return existsSync(join(SRC, component)) ? component : path.replace(/\.js$/, '.ts');
}

/** Each `target` is a path from src/ if `isLocal`, and otherwise a package name. */
function importsIn(file, text) {
  return ts.preProcessFile(text).importedFiles.map(({ fileName, pos }) => {
    const isLocal = fileName.startsWith('.');
    const isTypeOnly = /\b(import|export) type [^;]*$/.test(text.slice(0, pos));
    return { pos, isLocal, isTypeOnly, target: isLocal ? sourceOf(join(dirname(file), fileName)) : fileName };
  });
}

/** Validated by modification time, because an editor keeps one ESLint process running. */
const scanned = new Map();

function localImportsOf(file) {
  const path = join(SRC, file);
  const modified = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  if (modified === undefined) return [];
  if (scanned.get(file)?.modified !== modified) {
    const imports = importsIn(file, readFileSync(path, 'utf8')).filter(({ isLocal }) => isLocal);
    scanned.set(file, { modified, targets: imports.map(({ target }) => target) });
  }
  return scanned.get(file).targets;
}

/** A chain of imports from `from` to `to`. It stays in one folder: a cycle that leaves it also breaks the layout. */
function chainBetween(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from) || folderOf(from) !== folderOf(to)) return undefined;
  seen.add(from);
  for (const next of localImportsOf(from)) {
    const rest = chainBetween(next, to, seen);
    if (rest) return [from, ...rest];
  }
}

function problemWith(file, { target, isLocal, isTypeOnly }) {
  const folder = folderOf(file);
  // Copies to and from plain files use the local driver's helpers.
  const isPlainFiles = folder === 'objects' && target.startsWith('drivers/local/');
  if (PROVIDER_FREE.includes(folder) && PROVIDER.test(target) && !isPlainFiles) {
    return `${folder} knows no provider: go through the Driver interface.`;
  }
  if (!isLocal) return undefined;
  const folders = [folder, folderOf(target)];
  if (folders.includes('web') && folder !== folderOf(target)) {
    return folders.includes('server') && isTypeOnly
      ? undefined
      : 'web runs in a browser: it shares only types, with server.';
  }
  if (folder === 'web' && webRowOf(target) < webRowOf(file))
    return `${file} may not import ${target}: it is not below.`;
  if (folderOf(target) !== folder) {
    return rowOf(target) > rowOf(file) ? undefined : `${folder} may not import ${folderOf(target)}: it is not below.`;
  }
  const chain = chainBetween(target, file);
  return chain && `Import cycle: ${[file, ...chain].join(' -> ')}`;
}

export const importsRule = {
  meta: { type: 'problem', schema: [] },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const file = relative(SRC, filename);
      const report = (pos, message) => context.report({ loc: sourceCode.getLocFromIndex(pos), message });
      if (rowOf(file) < 0) return report(0, `Give ${folderOf(file)} a row in scripts/lint-imports.js.`);
      for (const imported of importsIn(file, sourceCode.text)) {
        const problem = problemWith(file, imported);
        if (problem) report(imported.pos, problem);
      }
    },
  }),
};
