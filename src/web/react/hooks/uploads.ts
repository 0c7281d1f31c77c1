import { useSyncExternalStore } from 'react';
import type { Upload, UploadItem, UploadOptions } from '../../client/index.js';
import { useClient } from '../provider.js';
import { sessionOf } from '../session.js';

interface UploadsState {
  uploads: Upload[];
  /** As the client's `uploadFiles`. They go on if the component goes away. */
  upload: (files: Iterable<File | UploadItem>, options?: UploadOptions) => Promise<Upload[]>;
  /** Forgets the uploads that have ended. */
  clear: () => void;
}

export function useUploads(): UploadsState {
  const { subscribe, snapshot, add, clear } = sessionOf(useClient()).uploads;
  return { uploads: useSyncExternalStore(subscribe, snapshot, snapshot), upload: add, clear };
}
