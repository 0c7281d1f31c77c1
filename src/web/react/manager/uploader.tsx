// Starts uploads from a drop, or from the browser's own file chooser.
import { useRef, type ChangeEvent } from 'react';
import { ApiError, type Upload } from '../../client/index.js';
import { useFileActions } from '../hooks/actions.js';
import { useClient } from '../provider.js';
import { sessionOf } from '../session.js';
import { chosenFiles, type Dropped } from './dropped-files.js';
import type { Folder } from './folder.js';
import { useOutcomes } from '../widgets/outcomes.js';

function unlessThere(error: unknown): void {
  if (!(error instanceof ApiError && error.code === 'exists')) throw error;
}

export function useUploader({ folder, allowed, props }: Folder) {
  // Not `useUploads`, which would render the whole view at each step of progress.
  const { uploads } = sessionOf(useClient());
  const { createFolder } = useFileActions();
  const { inBackground } = useOutcomes();
  const [filesInput, folderInput] = [useRef<HTMLInputElement>(null), useRef<HTMLInputElement>(null)];

  function onProgress(upload: Upload) {
    props.uploadOptions?.onProgress?.(upload);
    if (upload.entry) props.onUpload?.(upload.entry);
  }

  async function send({ files, emptyFolders }: Dropped, into: string) {
    void uploads.add(files, { ...props.uploadOptions, folder: into, onProgress });
    for (const path of emptyFolders) await createFolder(into + path).catch(unlessThere);
  }

  function upload(dropped: Promise<Dropped>, into: string) {
    inBackground(
      [{ path: into }],
      dropped.then((read) => send(read, into)),
    );
  }

  function onChange({ target }: ChangeEvent<HTMLInputElement>) {
    if (target.files) upload(Promise.resolve(chosenFiles(target.files)), folder);
    // So that choosing the same file again is a change.
    target.value = '';
  }

  return {
    upload,
    chooseFiles: () => filesInput.current?.click(),
    chooseFolder: () => folderInput.current?.click(),
    inputs: allowed.has('upload') && (
      <>
        <input ref={filesInput} type="file" hidden multiple accept={props.accept} onChange={onChange} />
        <input ref={folderInput} type="file" hidden onChange={onChange} {...{ webkitdirectory: '' }} />
      </>
    ),
  };
}

export type Uploader = ReturnType<typeof useUploader>;
