/** What a list shows of a file, a folder or a copy in the trash. */
export interface Item {
  /** Tells apart items that have the same path. */
  id?: string;
  path: string;
  name: string;
  type: 'file' | 'folder';
  size: number;
  version?: string;
  modified?: string;
  contentType?: string;
}

export const idOf = (item: Item): string => item.id ?? item.path;

export const namesOf = (items: Item[]): string[] => items.map(({ name }) => name);
