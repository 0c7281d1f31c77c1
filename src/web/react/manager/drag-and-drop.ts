// Dropping files from the desktop uploads them, and dropping rows moves them. Rows and breadcrumbs are targets too.
import { useRef, useState, type DragEvent, type HTMLAttributes } from 'react';
import type { Entry } from '../../client/index.js';
import { canMoveTo } from '../paths.js';
import { droppedFiles, type Dropped } from './dropped-files.js';
import type { Folder } from './folder.js';

const ROWS = 'application/x-bucketmount-rows';

export type DropProps = (folder: string) => HTMLAttributes<HTMLElement>;

export function useDragAndDrop(
  { folder, allowed, selection }: Folder,
  move: (entries: Entry[], to: string) => void,
  upload: (dropped: Promise<Dropped>, to: string) => void,
) {
  const dragged = useRef<Entry[]>([]);
  const [over, setOver] = useState<{ path: string; effect: 'move' | 'copy' }>();

  function effectOf({ dataTransfer: { types } }: DragEvent, path: string) {
    if (types.includes(ROWS)) return canMoveTo(dragged.current, path) ? 'move' : undefined;
    return types.includes('Files') && allowed.has('upload') ? 'copy' : undefined;
  }

  const targetProps: DropProps = (path) => ({
    ...(over?.path === path && path !== folder && { 'data-drop-target': true }),
    onDragOver(event) {
      const effect = effectOf(event, path);
      if (!effect) return;
      event.preventDefault();
      event.stopPropagation();
      event.dataTransfer.dropEffect = effect;
      if (over?.path !== path) setOver({ path, effect });
    },
    onDragLeave({ currentTarget, relatedTarget }) {
      if (!currentTarget.contains(relatedTarget as Node | null)) setOver(undefined);
    },
    onDrop(event) {
      const effect = effectOf(event, path);
      if (!effect) return;
      event.preventDefault();
      event.stopPropagation();
      setOver(undefined);
      if (effect === 'move') move(dragged.current.splice(0), path);
      else upload(droppedFiles(event.dataTransfer), path);
    },
  });

  const rowProps = (entry: Entry): HTMLAttributes<HTMLElement> => ({
    ...(entry.type === 'folder' && targetProps(entry.path)),
    draggable: allowed.has('move'),
    onDragStart({ dataTransfer }) {
      dragged.current = selection.has(entry) ? [...selection.items] : [entry];
      dataTransfer.setData(ROWS, entry.path);
      dataTransfer.effectAllowed = 'move';
    },
    onDragEnd: () => void (dragged.current = []),
  });

  return { targetProps, rowProps, uploadTarget: over?.effect === 'copy' ? over.path : undefined };
}
