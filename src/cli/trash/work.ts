import type { Values } from '../../config/table.js';
import type { Location } from '../../objects/location.js';
import { restoreFromTrash } from '../../objects/trash.js';
import type { Store } from '../../open/index.js';
import type { Restored } from '../../policy/trash/view.js';
import { UserError } from '../../support/user-error.js';
import { formatTime, longLine } from '../objects/entries.js';
import type { Session } from '../objects/session.js';
import { count } from '../output.js';
import type { EMPTY_OPTIONS, RESTORE_OPTIONS } from './options.js';

function storeOf(at: Location): Store {
  if (!at.files) return at.store;
  throw new UserError(`${at.show(at.key)} is in no mounted bucket. Name its store by a URL, or as NAME:path`);
}

export async function list(session: Session, { path }: { path: string }): Promise<void> {
  const at = await session.locator.locate(path);
  for (const { id, deleted, expires, object, path: key } of await storeOf(at).policy.trash.list(at.key, session.call)) {
    const ends = expires === Infinity ? null : new Date(expires);
    const until = ends ? `until ${formatTime(expires)}` : 'forever';
    session.print(
      { path: at.show(key), id, size: object.size, deleted: new Date(deleted), expires: ends },
      `${id}${longLine({ ...object, modified: deleted }, `${until}  ${at.show(key)}`)}`,
    );
  }
}

export function restore(session: Session, { paths }: { paths: string[] }, options: Values<typeof RESTORE_OPTIONS>) {
  return session.forEach(paths, 'write', async (at) => {
    function show({ restored, failures }: Restored): void {
      for (const { key, size } of restored) {
        session.print({ action: 'restored', path: at.show(key), size }, `Restored ${at.show(key)}`);
      }
      for (const { path, error } of failures) session.failed(at.show(path), error);
    }
    await restoreFromTrash(storeOf(at), at.key, options, show, session.call);
  });
}

export async function empty(session: Session, { path }: { path: string }, { expired }: Values<typeof EMPTY_OPTIONS>) {
  const at = await session.locator.locate(path, 'write');
  const { removed, failures } = await storeOf(at).policy.trash[expired ? 'expire' : 'empty'](at.key, session.call);
  for (const { path: key, error } of failures) session.failed(at.show(key), error);
  session.print(
    { action: 'emptied', path: at.show(at.key), removed },
    `Removed ${count(removed, 'file')} from the trash`,
  );
}
