import {
  File,
  FileArchive,
  FileCode,
  FileSpreadsheet,
  FileText,
  Film,
  Folder,
  Image,
  Music,
  type LucideIcon,
} from 'lucide-react';
import { useState } from 'react';
import { kindOf, type Kind } from '../kinds.js';
import type { Item } from './item.js';

const ICONS: Record<Kind | 'folder', LucideIcon> = {
  folder: Folder,
  image: Image,
  video: Film,
  audio: Music,
  pdf: FileText,
  table: FileSpreadsheet,
  text: FileText,
  code: FileCode,
  archive: FileArchive,
  other: File,
};

export function ItemIcon({
  item,
  thumbnail,
}: {
  item: Pick<Item, 'name' | 'type' | 'contentType'>;
  thumbnail?: string;
}) {
  const [loaded, setLoaded] = useState<string>();
  const kind = item.type === 'folder' ? 'folder' : kindOf(item);
  const Icon = ICONS[kind];
  const isShown = thumbnail !== undefined && thumbnail === loaded;
  return (
    <span className="bm-icon" data-kind={kind}>
      {!isShown && <Icon />}
      {thumbnail && (
        <img src={thumbnail} alt="" hidden={!isShown} draggable={false} onLoad={() => setLoaded(thumbnail)} />
      )}
    </span>
  );
}
