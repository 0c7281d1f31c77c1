import { ChevronLeft, ChevronRight, Download } from 'lucide-react';
import { useState, type KeyboardEvent } from 'react';
import type { Entry } from '../../client/index.js';
import { formatSize } from '../format.js';
import { useFileActions } from '../hooks/actions.js';
import { useOutcomes } from '../widgets/outcomes.js';
import { IconButton } from '../widgets/button.js';
import { Dialog } from '../widgets/dialog.js';
import { useLabels } from '../widgets/surface.js';
import { Content } from './content.js';

interface PreviewProps {
  files: Entry[];
  first: Entry;
  canDownload: boolean;
  onShow: (file: Entry) => void;
}

export function Preview({ files, first, canDownload, onShow }: PreviewProps) {
  const [labels, { download }, { inBackground }] = [useLabels(), useFileActions(), useOutcomes()];
  const [file, setFile] = useState(first);

  function step(by: number) {
    const next = files.at((files.indexOf(file) + by) % files.length) ?? file;
    setFile(next);
    onShow(next);
  }

  function onKeyDown({ key, target }: KeyboardEvent) {
    if (target instanceof HTMLMediaElement) return;
    if (key === 'ArrowLeft') step(-1);
    if (key === 'ArrowRight') step(1);
  }

  const tools = (
    <>
      <span className="bm-muted bm-preview-size">{formatSize(file.size)}</span>
      {files.length > 1 && (
        <>
          <IconButton icon={ChevronLeft} label={labels.previous} onClick={() => step(-1)} />
          <IconButton icon={ChevronRight} label={labels.next} onClick={() => step(1)} />
        </>
      )}
      {canDownload && (
        <IconButton icon={Download} label={labels.download} onClick={() => inBackground([file], download(file.path))} />
      )}
    </>
  );

  return (
    <Dialog title={file.name} className="bm-preview" tools={tools} onKeyDown={onKeyDown}>
      <div className="bm-stage">
        <Content key={file.path} file={file} />
      </div>
    </Dialog>
  );
}
