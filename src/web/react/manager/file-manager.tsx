import { useRef, useState } from 'react';
import { useFolderInfo } from '../hooks/files.js';
import { asFolder } from '../paths.js';
import { useFocusFallback } from '../widgets/focus.js';
import { Layers } from '../widgets/layers.js';
import { Surface } from '../widgets/surface.js';
import { FolderView } from './folder-view.js';
import { allowedActions, offeredActions, type FileManagerProps, type FilePickerProps } from '../props.js';
import { TrashView } from './trash-view.js';
import { UploadPanel } from './upload-panel.js';

/** It fills the height of its parent, and is at least 420 pixels high. */
export function FileManager(props: FileManagerProps) {
  const { theme, labels, className = '', style, path, defaultPath = '', defaultView = 'list' } = props;
  const [ownPath, setOwnPath] = useState(defaultPath);
  const [view, setView] = useState(defaultView);
  // The folder in which the trash was opened. Going to another one leaves it.
  const [trashOf, setTrashOf] = useState<string>();
  const folder = asFolder(path ?? ownPath);
  if (trashOf !== undefined && trashOf !== folder) setTrashOf(undefined);
  const info = useFolderInfo(folder).data;
  const frame = useRef<HTMLDivElement>(null);
  useFocusFallback(frame);

  function navigate(to: string) {
    setOwnPath(to);
    props.onPathChange?.(to);
  }

  function onView(next: typeof view) {
    setView(next);
    props.onViewChange?.(next);
  }

  return (
    <Surface theme={theme} labels={labels} className={`bm-frame ${className}`} style={style}>
      <Layers>
        <div ref={frame} className="bm-manager">
          {trashOf === undefined ? (
            <FolderView
              {...{ props, folder, info, navigate, view, onView }}
              allowed={allowedActions(props, info)}
              onTrash={() => setTrashOf(folder)}
            />
          ) : (
            <TrashView folder={folder} can={info?.can} onBack={() => setTrashOf(undefined)} />
          )}
          {offeredActions(props).includes('upload') && <UploadPanel />}
        </div>
      </Layers>
    </Surface>
  );
}

export function FilePicker(props: FilePickerProps) {
  return <FileManager {...props} mode="picker" />;
}
