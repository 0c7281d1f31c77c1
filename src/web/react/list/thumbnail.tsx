import { usePreviewUrl } from '../hooks/files.js';
import { kindOf } from '../kinds.js';
import { ItemIcon } from './item-icon.js';
import type { Item } from './item.js';

/** A bucket has no small copies, so a thumbnail costs the whole image. These are the largest that get one, in bytes. */
export const THUMBNAIL_LIMITS = { names: 0, list: 1024 ** 2, grid: 20 * 1024 ** 2 };

interface ThumbnailProps {
  item: Item;
  limit?: number;
  /** While the list scrolls, nothing is fetched for rows that only pass by. */
  isPaused?: boolean;
}

function ImageThumbnail({ item, isPaused }: ThumbnailProps) {
  return <ItemIcon item={item} thumbnail={usePreviewUrl(item, !isPaused).data} />;
}

export function Thumbnail(props: ThumbnailProps) {
  const { item, limit = 0 } = props;
  const hasOne = item.type === 'file' && item.size < limit && kindOf(item) === 'image';
  return hasOne ? <ImageThumbnail {...props} /> : <ItemIcon item={item} />;
}
