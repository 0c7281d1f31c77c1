// What `import 'bucketmount/react'` gives. The libraries behind it are bundled, so none may appear in these types.
export { useFileActions, type FileActions } from './hooks/actions.js';
export {
  useFile,
  useFiles,
  useFolderInfo,
  useFolderLock,
  useFolders,
  usePreviewUrl,
  useTrash,
  useVersions,
} from './hooks/files.js';
export type { FilesOptions, Listing, Loaded, Sort } from './hooks/types.js';
export { useUploads } from './hooks/uploads.js';
export { DEFAULT_LABELS, type Labels } from './labels.js';
export { FileManager, FilePicker } from './manager/file-manager.js';
export type { FileAction, FileManagerProps, FilePickerProps, Mode, ToolbarPart } from './props.js';
export { FilesProvider, useClient } from './provider.js';
export type { Theme } from './widgets/surface.js';
