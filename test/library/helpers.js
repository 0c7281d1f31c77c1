export const keysOf = (entries) => entries.map(({ key }) => key);

export async function all(entries) {
  const found = [];
  for await (const entry of entries) found.push(entry);
  return found;
}

/** Each file holds its own key. */
export async function fill(store, keys) {
  await Promise.all(keys.map((key) => store.put(key, key)));
  return store;
}

/** The keys of each page that `fetch` gives, by its cursors. */
export async function pages(fetch) {
  const found = [];
  let cursor;
  do {
    const page = await fetch(cursor);
    found.push(keysOf(page.entries));
    ({ cursor } = page);
  } while (cursor);
  return found;
}

export function changesOf(store) {
  const seen = [];
  for (const event of ['stored', 'deleted', 'renamed']) store.on(event, (change) => seen.push({ event, ...change }));
  return seen;
}

export const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
);
