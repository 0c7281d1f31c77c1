import { nameOf } from '../../config/table.js';
import type { Location } from '../../objects/location.js';
import { isObject, objectsOf, select, type Entry } from '../../objects/selection.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import type { LeaseHolder } from '../../store/guard.js';
import { tierOf } from '../../store/member-tags.js';
import { KiB } from '../../support/units.js';
import { formatSize } from '../output.js';
import { formatTime, recordOf } from './entries.js';
import type { Session } from './session.js';

const LABEL_WIDTH = 21;

const describeSize = (size: number) => (size < KiB ? String(size) : `${size} (${formatSize(size)})`);

function describeLock({ pid, host, trees, expires }: LeaseHolder): string {
  return `by process ${pid} on ${host}, renaming ${trees.join(' to ')}, until ${formatTime(expires)}`;
}

function show(session: Session, at: Location, entry: Entry, holder?: LeaseHolder): void {
  const record = recordOf(at, entry);
  const object = isObject(entry) ? entry : undefined;
  const tier = object && tierOf(object.version);
  const facts: [string, string | undefined][] = [
    ['type', record.type],
    ['size', record.type === 'file' ? describeSize(record.size) : undefined],
    ['modified', object && formatTime(object.modified)],
    ['version', record.version],
    ['tier', tier],
    ['storage-class', record.storageClass],
    ...Object.entries({ ...object?.details?.headers }).map(([name, text]): [string, string] => [nameOf(name), text]),
    ...Object.entries(record.metadata ?? {}).map(([name, text]): [string, string] => ['metadata', `${name}=${text}`]),
    ['locked', holder && describeLock(holder)],
  ];
  const lines = facts.flatMap(([name, text]) =>
    text === undefined ? [] : `  ${`${name}:`.padEnd(LABEL_WIDTH)}${text}`,
  );
  const lock = holder && { ...holder, since: new Date(holder.since), expires: new Date(holder.expires) };
  session.print({ ...record, tier, lock }, record.path, ...lines);
}

export function stat(session: Session, { paths }: { paths: string[] }): Promise<void> {
  const { call } = session;
  return session.forEach(paths, 'read', async (at) => {
    const { driver } = at.store;
    const selection = await select(driver, at.key, false, call);
    if (selection.kind !== 'directory') {
      for await (const object of objectsOf(driver, selection, false, call)) {
        show(session, at, object.details ? object : await driver.head(object.key, call));
      }
      return;
    }
    const key = selection.base;
    // The root is a directory by definition, so nothing has shown yet that its bucket exists.
    if (key === '') await driver.list({ prefix: '', limit: 1 }, call);
    const marker = key !== '' || driver.capabilities.rootMarker ? await ifFound(driver.head(key, call)) : undefined;
    const holder = await driver.guard?.holderOf(key).catch((error: unknown) => {
      // Credentials for one prefix do not reach the leases at the bucket's root.
      if (!isStoreError(error, 'denied')) throw error;
      return undefined;
    });
    show(session, at, marker ?? { key }, holder);
  });
}
