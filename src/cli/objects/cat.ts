import type { Values } from '../../config/table.js';
import type { Location } from '../../objects/location.js';
import { rangeIn, type RangeRequest } from '../../objects/ranges.js';
import { objectsOf, select } from '../../objects/selection.js';
import { findVersion } from '../../objects/versions.js';
import type { ObjectInfo } from '../../store/driver.js';
import { cancelled, StoreError, unlessAborted } from '../../store/errors.js';
import type { CAT_OPTIONS } from './options.js';
import type { Session } from './session.js';

/** A write error reaches the session through stdout's `error` event, which stops it by the next turn. */
function write(data: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => (error ? setImmediate(reject, cancelled()) : resolve()));
  });
}

/** Resolves once the last byte has been handed to the system. */
export async function writeOut(
  session: Session,
  at: Location,
  object: ObjectInfo,
  asked?: RangeRequest,
): Promise<void> {
  const { call, transfers } = session;
  const range = rangeIn(object, asked);
  let { offset } = range;
  for await (const bytes of transfers.stream(at.store.driver, object, range, call)) {
    if (session.json) session.print({ path: at.show(object.key), offset, base64: bytes.toString('base64') });
    await unlessAborted(() => write(session.json ? '' : bytes), call.signal);
    offset += bytes.length;
  }
}

export async function* filesAt({ call }: Session, { store, key }: Location): AsyncGenerator<ObjectInfo> {
  const selection = await select(store.driver, key, false, call);
  if (selection.kind === 'directory') throw new StoreError('invalid', 'it is a directory');
  yield* objectsOf(store.driver, selection, false, call);
}

export function cat(session: Session, { paths }: { paths: string[] }, options: Values<typeof CAT_OPTIONS>) {
  const { range, versionId } = options;
  return session.forEach(paths, 'read', async (at) => {
    const objects = versionId
      ? [await findVersion(at.store.driver, at.key, versionId, session.call)]
      : filesAt(session, at);
    for await (const object of objects) await writeOut(session, at, object, range);
  });
}
