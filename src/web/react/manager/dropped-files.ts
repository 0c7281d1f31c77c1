// The files of a drop or of a file input, each with its path from there.
export interface Dropped {
  files: { file: File; path: string }[];
  emptyFolders: string[];
}

export const chosenFiles = (files: FileList): Dropped => ({
  files: Array.from(files, (file) => ({ file, path: file.webkitRelativePath || file.name })),
  emptyFolders: [],
});

async function entriesOf(directory: FileSystemDirectoryEntry): Promise<FileSystemEntry[]> {
  const reader = directory.createReader();
  const entries: FileSystemEntry[] = [];
  // Each call gives only a batch: 100 in Chromium.
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return entries;
    entries.push(...batch);
  }
}

async function collect(entry: FileSystemEntry, into: Dropped): Promise<void> {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) {
    const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
    into.files.push({ file, path });
    return;
  }
  const children = await entriesOf(entry as FileSystemDirectoryEntry);
  if (children.length === 0) into.emptyFolders.push(`${path}/`);
  await Promise.all(children.map((child) => collect(child, into)));
}

/** Call it during the drop event: the browser empties the transfer afterwards. */
export async function droppedFiles(transfer: DataTransfer): Promise<Dropped> {
  const entries = Array.from(transfer.items).flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (entries.length === 0) return chosenFiles(transfer.files);
  const dropped: Dropped = { files: [], emptyFolders: [] };
  await Promise.all(entries.map((entry) => collect(entry, dropped)));
  return dropped;
}
