// The pages of the JSON API's listings.
import type { FileMetadata } from '@google-cloud/storage';
import { StoreError } from '../../store/errors.js';

export interface Page<Item = FileMetadata> {
  items?: Item[];
  prefixes?: string[];
  nextPageToken?: string;
}

/** An empty listing is `{}`, so another server's JSON can be detected only by fields that a listing never has. */
export function asPage<Item = FileMetadata>(document: unknown): Page<Item> {
  const fields = Object.keys(document as object);
  if (fields.includes('kind') || fields.every((field) => ['items', 'prefixes', 'nextPageToken'].includes(field))) {
    return document as Page<Item>;
  }
  throw new StoreError('unavailable', 'the reply is not a listing of Google Cloud Storage');
}

export async function* pagesOf<Item>(fetch: (pageToken?: string) => Promise<Page<Item>>): AsyncGenerator<Page<Item>> {
  const seen = new Set<string>();
  let pageToken: string | undefined;
  do {
    const page = await fetch(pageToken);
    yield page;
    pageToken = page.nextPageToken;
    if (pageToken && seen.has(pageToken)) throw new StoreError('unavailable', 'the listing repeats its pages');
    if (pageToken) seen.add(pageToken);
  } while (pageToken);
}
