// The keys of a folder's view. Those that move and select are the list's.
import type { KeyboardEvent } from 'react';
import { parentOf } from '../paths.js';
import { Dialog } from '../widgets/dialog.js';
import { useLabels } from '../widgets/surface.js';
import type { Commands } from './commands.js';
import type { Folder } from './folder.js';
import type { FileAction } from '../props.js';

export function runShortcut(event: KeyboardEvent, { folder, navigate, selection }: Folder, { byId }: Commands): void {
  const { key, currentTarget } = event;
  const target = event.target as HTMLElement;
  // React also passes on the keys of a menu, which is rendered elsewhere.
  if (event.defaultPrevented || !currentTarget.contains(target) || target.closest('input, .bm-details')) return;

  function goUp() {
    navigate(parentOf(folder));
    selection.follow(folder);
  }

  let run: (() => void) | undefined;
  if (key === '/') run = () => currentTarget.querySelector<HTMLElement>('[type=search]')?.focus();
  else if (key === 'F2') run = byId.rename?.run;
  else if (key === 'Delete' || (key === 'Backspace' && event.metaKey)) run = byId.delete?.run;
  else if (folder && (key === 'Backspace' || (key === 'ArrowUp' && event.altKey))) run = goUp;
  else if (key === 'Enter' && event.altKey) run = byId.details?.run;
  if (!run) return;
  event.preventDefault();
  run();
}

export function ShortcutsDialog({ allowed }: { allowed: ReadonlySet<FileAction> }) {
  const labels = useLabels();
  const rows: [label: string, keys: string[], needs?: FileAction][] = [
    [labels.moveFocus, ['↑', '↓', 'Home', 'End', 'A–Z']],
    [labels.toggleSelection, ['Space']],
    [labels.extendSelection, ['Shift ↑', 'Shift ↓']],
    [labels.selectAll, ['Ctrl A']],
    [labels.clearSelection, ['Esc']],
    [labels.open, ['Enter']],
    [labels.parentFolder, ['Backspace']],
    [labels.search, ['/']],
    [labels.actions, ['Shift F10']],
    [labels.details, ['Alt Enter'], 'details'],
    [labels.rename, ['F2'], 'rename'],
    [labels.delete, ['Del'], 'delete'],
    [labels.notifications, ['F8']],
  ];
  return (
    <Dialog title={labels.shortcuts}>
      <dl className="bm-shortcuts">
        {rows
          .filter(([, , needs]) => !needs || allowed.has(needs))
          .map(([label, keys]) => (
            <div key={label}>
              <dt>{label}</dt>
              <dd>
                {keys.map((key) => (
                  <kbd key={key}>{key}</kbd>
                ))}
              </dd>
            </div>
          ))}
      </dl>
    </Dialog>
  );
}
