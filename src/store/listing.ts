import type { Call, Driver, ObjectInfo } from './driver.js';

/** Whether the listing shows a key that starts with the prefix. An empty page proves nothing while it has a cursor. */
export async function firstEntry(
  store: Driver,
  prefix: string,
  call?: Call,
): Promise<{ found: boolean; partial: boolean; object?: ObjectInfo }> {
  let cursor: string | undefined;
  let partial = false;
  do {
    const page = await store.list({ prefix, limit: 1, cursor }, call);
    partial ||= page.partial === true;
    if (page.objects.length + page.prefixes.length > 0) return { found: true, partial, object: page.objects[0] };
    cursor = page.cursor;
  } while (cursor);
  return { found: false, partial };
}

/** Whether any key starts with the prefix. An empty partial listing is confirmed with an authoritative one. */
export async function hasEntries(store: Driver, prefix: string, call?: Call): Promise<boolean> {
  const { found, partial } = await firstEntry(store, prefix, call);
  return found || (partial && (await firstEntry(store, prefix, { ...call, authoritative: true })).found);
}

/** Unlike `hasEntries`, it takes no listed prefix on trust. */
export async function hasObjects(store: Driver, prefix: string): Promise<boolean> {
  let cursor: string | undefined;
  do {
    const page = await store.list({ prefix, recursive: true, limit: 1, cursor }, { authoritative: true });
    if (page.objects.length > 0) return true;
    cursor = page.cursor;
  } while (cursor);
  return false;
}

/** Every object below the prefix, a page at a time. */
export async function* pagesBelow(store: Driver, prefix: string, call?: Call): AsyncGenerator<ObjectInfo[]> {
  let cursor: string | undefined;
  do {
    const page = await store.list({ prefix, recursive: true, cursor }, call);
    yield page.objects;
    cursor = page.cursor;
  } while (cursor);
}
