// Each action from its dialog to its notice.
import type { Deleted, Entry } from '../../client/index.js';
import { DestinationDialog } from '../dialogs/destination-dialog.js';
import { LinkDialog } from '../dialogs/link-dialog.js';
import { NameDialog } from '../dialogs/name-dialog.js';
import { formatTime } from '../format.js';
import { useFileActions } from '../hooks/actions.js';
import { namesOf } from '../list/item.js';
import { nameOf, parentOf, splitExtension } from '../paths.js';
import { useClient } from '../provider.js';
import { FormDialog } from '../widgets/dialog.js';
import { useShowDialog } from '../widgets/layers.js';
import { useNotify } from '../widgets/notices.js';
import { useLabels } from '../widgets/surface.js';
import type { Folder } from './folder.js';
import { useOutcomes } from '../widgets/outcomes.js';

export function useOperations({ folder, info, listing, selection }: Folder) {
  const [client, actions, labels] = [useClient(), useFileActions(), useLabels()];
  const [show, notify, { runBatch, inBackground }] = [useShowDialog(), useNotify(), useOutcomes()];

  function newFolder() {
    const create = async (name: string) => selection.follow((await actions.createFolder(`${folder}${name}/`)).path);
    show(<NameDialog title={labels.newFolder} submitLabel={labels.create} onSubmit={create} />);
  }

  function rename({ path, name, type, record }: Entry) {
    // A file whose key was generated keeps it, and gets another display name.
    const hasOwnName = record && record.name !== nameOf(path);
    async function submit(to: string) {
      selection.follow((await (hasOwnName ? actions.renameRecord(record.id, to) : actions.rename(path, to))).path);
    }
    const title = labels.renameTitle([name]);
    show(<NameDialog {...{ title, name }} isFile={type === 'file'} submitLabel={labels.rename} onSubmit={submit} />);
  }

  /** A copy beside its original gets the first name that the listing does not have. */
  function targetOf({ path, type }: Entry, destination: string): string {
    if (destination !== parentOf(path)) return destination + path.slice(parentOf(path).length);
    const [stem, suffix] = type === 'file' ? splitExtension(nameOf(path)) : [nameOf(path), '/'];
    for (let number = 1; ; number++) {
      const target = destination + labels.nameOfCopy(stem, number) + suffix;
      if (!listing.items.some((other) => other.path === target)) return target;
    }
  }

  function transferTo(kind: 'move' | 'copy', entries: Entry[], destination: string) {
    return runBatch({
      items: entries.filter(({ path }) => kind === 'copy' || parentOf(path) !== destination),
      send: (items, overwrite) =>
        actions[kind](items.map((entry) => ({ from: entry.path, to: targetOf(entry, destination), overwrite }))),
      done: kind === 'move' ? labels.moved : labels.copied,
    });
  }

  function undoFor(deleted: Deleted[]) {
    const items = deleted.flatMap(({ undo }) => undo ?? []);
    const send = (some: typeof items, overwrite: boolean) => actions.restore(some, { overwrite });
    const run = () => inBackground(items, runBatch({ items, send, done: labels.restored }));
    return items.length > 0 ? { label: labels.undo, run } : undefined;
  }

  function remove(entries: Entry[]) {
    const hasFolders = entries.some(({ type }) => type === 'folder');
    const description = [hasFolders && labels.deleteFolders, info?.trash ? labels.deleteToTrash : labels.deleteForGood];
    // A file that changed after it was listed is not the one that the user meant.
    const items = entries.map(({ path, type, version }) => ({ path, ifMatch: type === 'file' ? version : undefined }));
    show(
      <FormDialog
        title={labels.deleteTitle(namesOf(entries))}
        description={description.filter(Boolean).join(' ')}
        submitLabel={labels.delete}
        isDestructive
        onSubmit={() =>
          runBatch({ items, send: (some) => actions.delete(some), done: labels.deleted, actionFor: undoFor })
        }
      />,
    );
  }

  async function copyLink({ path }: Entry) {
    const { url, expires } = await client.link(path);
    const detail = labels.linkExpires(formatTime(expires));
    try {
      await navigator.clipboard.writeText(url);
      notify({ title: labels.linkCopied, detail });
    } catch {
      // A page on plain HTTP has no clipboard, and Safari allows none after a request.
      show(<LinkDialog url={url} detail={detail} />);
    }
  }

  async function download(files: Entry[]) {
    for (const { path } of files) await actions.download(path);
  }

  return {
    newFolder,
    rename,
    remove,
    transfer: (kind: 'move' | 'copy', entries: Entry[]) =>
      show(
        <DestinationDialog {...{ kind, entries }} start={folder} onSubmit={(to) => transferTo(kind, entries, to)} />,
      ),
    moveTo: (entries: Entry[], destination: string) => inBackground(entries, transferTo('move', entries, destination)),
    copyLink: (file: Entry) => inBackground([file], copyLink(file)),
    download: (files: Entry[]) => inBackground(files, download(files)),
  };
}

export type Operations = ReturnType<typeof useOperations>;
