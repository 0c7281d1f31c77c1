// TanStack Query behind our own result types.
import { useInfiniteQuery, useQuery, type UseQueryOptions } from '@tanstack/react-query';
import { useMemo } from 'react';
import type { Page } from '../../client/index.js';
import type { Listing, Loaded } from './types.js';

/** A listing is loaded again page by page, which is too much for a long one each time that the window gets the focus. */
const PAGES_KEPT_FRESH = 2;

export function useLoaded<Value>(options: UseQueryOptions<Value>): Loaded<Value> {
  const { data, error, isLoading, refetch } = useQuery(options);
  return { data, error: error ?? undefined, isLoading, refresh: () => void refetch() };
}

/** `arrange` makes the items from the pages. It must keep its identity between renders. */
export function useListing<Raw, Item>(
  key: unknown[],
  load: (page: { cursor?: string; signal: AbortSignal }) => Promise<Page<Raw>>,
  arrange: (pages: Page<Raw>[]) => Item[],
): Listing<Item> {
  const query = useInfiniteQuery({
    queryKey: ['files', ...key],
    queryFn: ({ pageParam, signal }) => load({ cursor: pageParam, signal }),
    initialPageParam: undefined as string | undefined,
    getNextPageParam: ({ cursor }) => cursor,
    refetchOnWindowFocus: ({ state }) => (state.data?.pages.length ?? 0) <= PAGES_KEPT_FRESH,
    gcTime: 60_000,
  });
  const { data, error, isPending, isFetching, isFetchingNextPage, isFetchNextPageError } = query;
  const loadMore = () => {
    if (!isFetching) void query.fetchNextPage({ cancelRefetch: false });
  };
  return {
    items: useMemo(() => arrange(data?.pages ?? []), [arrange, data]),
    error: error ?? undefined,
    isLoading: isPending || isFetchingNextPage,
    hasMore: query.hasNextPage,
    isPartial: data?.pages.some(({ partial }) => partial) ?? false,
    loadMore,
    refresh: isFetchNextPageError ? loadMore : () => void query.refetch(),
  };
}
