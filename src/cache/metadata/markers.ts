// Objects that other programs write to stand for a directory, where we write `name/`.
import type { ObjectInfo } from '../../store/driver.js';

/** Hadoop's, and early s3fs's. */
export const FOLDER_SUFFIX = '_$folder$';

const DIRECTORY_TYPES = /^(application\/x-directory|httpd\/unix-directory)\b/;

export function hasFolderSuffix({ key, size }: ObjectInfo): boolean {
  return size === 0 && key.endsWith(FOLDER_SUFFIX);
}

/** An empty object under the directory's bare name, as s3fs and blobfuse write. Only its details tell. */
export function isTypedAsDirectory({ size, details }: ObjectInfo): boolean {
  if (size > 0 || !details) return false;
  return DIRECTORY_TYPES.test(details.headers.contentType ?? '') || details.metadata.hdi_isfolder === 'true';
}
