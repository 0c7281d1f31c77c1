export interface Loaded<Value> {
  data: Value | undefined;
  error: Error | undefined;
  /** True only while there is nothing to show yet. */
  isLoading: boolean;
  refresh: () => void;
}

export interface Listing<Item> {
  /** Of all the pages so far. */
  items: Item[];
  error: Error | undefined;
  /** True while a page is on its way, unless an earlier answer for it is shown. */
  isLoading: boolean;
  hasMore: boolean;
  /** A member of a composite store did not answer, so items may be missing. */
  isPartial: boolean;
  loadMore: () => void;
  refresh: () => void;
}

export interface Sort {
  by: 'name' | 'size' | 'modified';
  order: 'asc' | 'desc';
}

export interface FilesOptions {
  sort?: Sort;
  /** Gives instead what is below the folder, at any depth, and has this in its name. */
  search?: string;
}
