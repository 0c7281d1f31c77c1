import type { Entry, Info, UploadOptions } from '../client/index.js';
import type { SurfaceProps } from './widgets/surface.js';

export type Mode = 'viewer' | 'picker' | 'manager';

export const TOOLBAR_PARTS = ['breadcrumbs', 'search', 'actions', 'sort', 'view', 'refresh'] as const;
export type ToolbarPart = (typeof TOOLBAR_PARTS)[number];

/** What the server must allow in the folder for an action to be offered. */
const NEEDS = {
  preview: ({ can }) => can.read,
  details: ({ can }) => can.read,
  download: ({ can }) => can.read,
  copyLink: ({ can }) => can.read,
  upload: ({ can }) => can.write,
  newFolder: ({ can }) => can.write,
  editMetadata: ({ can }) => can.write,
  rename: ({ can }) => can.read && can.write && can.delete,
  move: ({ can }) => can.read && can.delete,
  copy: ({ can, readOnly }) => can.read && !readOnly,
  delete: ({ can }) => can.delete,
  trash: ({ can, trash }) => trash && can.list,
} satisfies Record<string, (info: Info) => boolean>;

export type FileAction = keyof typeof NEEDS;

const ACTIONS_OF: Record<Mode, readonly FileAction[]> = {
  viewer: ['preview', 'details', 'download', 'copyLink'],
  picker: ['preview'],
  manager: Object.keys(NEEDS) as FileAction[],
};

export const offeredActions = ({ mode = 'manager', actions }: FileManagerProps) => actions ?? ACTIONS_OF[mode];

export function allowedActions(props: FileManagerProps, info?: Info): ReadonlySet<FileAction> {
  return new Set(offeredActions(props).filter((action) => info && NEEDS[action](info)));
}

export interface FileManagerProps extends SurfaceProps {
  /** A viewer changes nothing, and a picker has a Choose button. The default is `manager`. */
  mode?: Mode;
  /** The actions to offer, in place of the mode's. This hides buttons: only the server can refuse an action. */
  actions?: readonly FileAction[];
  /** The parts to show. The default is all. */
  toolbar?: readonly ToolbarPart[];
  /** The default is `single` in a picker, and otherwise `multiple`. */
  selection?: 'single' | 'multiple' | 'none';
  /** The files that can be selected, as in `<input accept>`: `image/*,.pdf`. */
  accept?: string;
  /** The folder that is shown, if the application keeps it. */
  path?: string;
  defaultPath?: string;
  defaultView?: 'list' | 'grid';
  uploadOptions?: Omit<UploadOptions, 'folder'>;
  onPathChange?: (path: string) => void;
  onViewChange?: (view: 'list' | 'grid') => void;
  onSelectionChange?: (entries: Entry[]) => void;
  /** Called in place of the preview. */
  onOpen?: (file: Entry) => void;
  /** Called for each file once it is in the bucket. */
  onUpload?: (file: Entry) => void;
  onPick?: (files: Entry[]) => void;
  /** Gives a picker a Cancel button. */
  onCancel?: () => void;
}

export interface FilePickerProps extends Omit<FileManagerProps, 'mode'> {
  onPick: (files: Entry[]) => void;
}
