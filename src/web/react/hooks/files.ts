// The hooks that read.
import { keepPreviousData } from '@tanstack/react-query';
import { useCallback, useMemo } from 'react';
import type { Entry, FolderLock, Info, Page, TrashItem, Version } from '../../client/index.js';
import { asFolder } from '../paths.js';
import { useClient } from '../provider.js';
import { inNaturalOrder } from './order.js';
import { useListing, useLoaded } from './queries.js';
import type { FilesOptions, Listing, Loaded } from './types.js';

/** Half the life of a link. */
const LINK_MS = 30 * 60_000;
/** As many entries as a bucket lists with one request. */
const PAGE = 1000;
const LOCK_POLL_MS = 3000;

const joined = <Item>(pages: Page<Item>[]) => pages.flatMap(({ entries }) => entries);
const withDisplayName = (entry: Entry) => (entry.record ? { ...entry, name: entry.record.name } : entry);

/** The files and folders in a folder. One of several pages stays in the server's order, so that no row moves. */
export function useFiles(path = '', { sort, search }: FilesOptions = {}): Listing<Entry> {
  const [client, folder] = [useClient(), asFolder(path)];
  const { by, order } = sort ?? { by: 'name', order: 'asc' };
  const arrange = useCallback(
    (pages: Page[]) => {
      const entries = joined(pages).map(withDisplayName);
      const isWhole = pages.at(search ? -1 : 0)?.cursor === undefined;
      return isWhole ? inNaturalOrder(entries, { by, order }) : entries;
    },
    [by, order, search],
  );
  return useListing(
    search ? ['search', folder, search] : ['list', folder, by, order],
    (page) =>
      search
        ? client.search(search, { folder, ...page })
        : client.list(folder, { sort: by, order, limit: PAGE, ...page }),
    arrange,
  );
}

export function useFolders(path = ''): Listing<Entry> {
  const { items, ...listing } = useFiles(path);
  return { ...listing, items: useMemo(() => items.filter(({ type }) => type === 'folder'), [items]) };
}

export function useTrash(path = ''): Listing<TrashItem> {
  const client = useClient();
  return useListing(['trash', path], (page) => client.trash(asFolder(path), page), joined<TrashItem>);
}

export function useVersions(path: string): Listing<Version> {
  const client = useClient();
  return useListing(['versions', path], (page) => client.versions(path, page), joined<Version>);
}

/** With all its headers and metadata. */
export function useFile(path: string): Loaded<Entry> {
  const client = useClient();
  return useLoaded({ queryKey: ['files', 'stat', path], queryFn: ({ signal }) => client.stat(path, { signal }) });
}

/** What the caller may do in a folder. Until that is known, it gives the answer for the folder before. */
export function useFolderInfo(path = ''): Loaded<Info> {
  const client = useClient();
  return useLoaded<Info>({
    queryKey: ['info', path],
    queryFn: ({ signal }) => client.info(asFolder(path), { signal }),
    placeholderData: keepPreviousData,
  });
}

export function useFolderLock(path: string): Loaded<FolderLock> {
  const client = useClient();
  return useLoaded<FolderLock>({
    queryKey: ['files', 'lock', path],
    queryFn: ({ signal }) => client.folderLock(asFolder(path), { signal }),
    enabled: path !== '',
    refetchInterval: ({ state }) => state.data?.locked === true && LOCK_POLL_MS,
  });
}

/** A URL for an `<img>`, `<video>` or `<iframe>`. It does not change while it is shown, which would restart a video. */
export function usePreviewUrl({ path, version }: Pick<Entry, 'path' | 'version'>, enabled = true): Loaded<string> {
  const client = useClient();
  return useLoaded({
    queryKey: ['preview', path, version],
    queryFn: async () => (await client.preview(path)).url,
    enabled,
    staleTime: LINK_MS,
    refetchOnWindowFocus: false,
  });
}
