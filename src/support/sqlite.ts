import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { shellWord } from './shell.js';
import { UserError } from './user-error.js';

/** It names this Node's own headers, if it has them: npm may be set to use another's, or be unable to download any. */
function rebuildCommand(): string {
  const project = join(createRequire(import.meta.url).resolve('better-sqlite3/package.json'), '../../..');
  const prefix = join(process.execPath, '../..');
  const headers = existsSync(join(prefix, 'include/node/node.h')) ? `npm_config_nodedir=${shellWord(prefix)} ` : '';
  return `cd ${shellWord(project)} && ${headers}npm rebuild better-sqlite3`;
}

/** The addon suits one major version of Node only, and is missing if npm ran no install scripts. */
function addonFault(error: unknown): string | undefined {
  const { code, message } = error as NodeJS.ErrnoException;
  if (message.startsWith('Could not locate the bindings file')) return 'has not been built';
  if (code !== 'ERR_DLOPEN_FAILED') return undefined;
  // The second message is what a further attempt in the same process gets.
  return /NODE_MODULE_VERSION|did not self-register|undefined symbol/.test(message)
    ? `was built for another version of Node.js than this one (${process.versions.node})`
    : `does not load (${message})`;
}

/** The first call loads the addon. */
export function openSqlite(file: string, options?: Database.Options): Database.Database {
  try {
    return new Database(file, options);
  } catch (cause) {
    const fault = addonFault(cause);
    if (!fault) throw cause;
    throw new UserError(`The SQLite addon ${fault}. Run: ${rebuildCommand()}`, { cause });
  }
}

export function sqliteCode(error: unknown): string | undefined {
  return error instanceof Database.SqliteError ? error.code : undefined;
}

export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(sqliteCode(error) ?? '');
}

/** Whether the disk may be full. SQLite reports a quota, or a write-ahead log that cannot grow, as an I/O error. */
export function isOutOfSpace(error: unknown): boolean {
  return /^SQLITE_(FULL|IOERR|CANTOPEN)/.test(sqliteCode(error) ?? '');
}
