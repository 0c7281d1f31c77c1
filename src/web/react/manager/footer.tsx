import { Keyboard } from 'lucide-react';
import { formatSize } from '../format.js';
import { Button, IconButton } from '../widgets/button.js';
import { useShowDialog } from '../widgets/layers.js';
import { useLabels } from '../widgets/surface.js';
import type { Folder } from './folder.js';
import { ShortcutsDialog } from './shortcuts.js';

export function Footer({ state: { listing, selection, isPicker, props, allowed } }: { state: Folder }) {
  const labels = useLabels();
  const show = useShowDialog();
  const chosen = selection.items;
  const hasSize = chosen.length > 0 && chosen.every(({ type }) => type === 'file');
  const facts = [
    listing.items.length > 0 && labels.items(listing.items.length, listing.hasMore),
    chosen.length > 0 && labels.selected(chosen.length),
    hasSize && formatSize(chosen.reduce((sum, { size }) => sum + size, 0)),
  ];
  return (
    <div className="bm-bar bm-footer">
      <span role="status">{facts.filter(Boolean).join(' · ')}</span>
      {isPicker ? (
        <>
          {props.onCancel && <Button label={labels.cancel} onClick={() => props.onCancel?.()} />}
          <Button
            variant="primary"
            label={labels.choose}
            disabled={chosen.length === 0}
            onClick={() => props.onPick?.(chosen)}
          />
        </>
      ) : (
        <span className="bm-wide-only">
          <IconButton
            icon={Keyboard}
            label={labels.shortcuts}
            onClick={() => show(<ShortcutsDialog allowed={allowed} />)}
          />
        </span>
      )}
    </div>
  );
}
