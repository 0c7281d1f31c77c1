import { ChevronDown, ChevronUp, CircleCheck, RotateCw, X } from 'lucide-react';
import { memo, useState } from 'react';
import { ApiError, type Upload } from '../../client/index.js';
import { formatSize } from '../format.js';
import { useUploads } from '../hooks/uploads.js';
import { ItemIcon } from '../list/item-icon.js';
import { nameOf } from '../paths.js';
import { isUnderWay } from '../upload-queue.js';
import { Button, IconButton } from '../widgets/button.js';
import { useLabels } from '../widgets/surface.js';

const ROWS_SHOWN = 50;
/** In a list too long to show, what needs attention comes first. */
const PRIORITY: Upload['status'][] = ['failed', 'uploading', 'queued', 'cancelled', 'done'];

const isTaken = ({ error }: Upload) => error instanceof ApiError && error.code === 'exists';
const sum = (uploads: Upload[], field: 'loaded' | 'size') =>
  uploads.reduce((total, upload) => total + upload[field], 0);

export function UploadPanel() {
  const labels = useLabels();
  const { uploads, clear } = useUploads();
  const [isOpen, setIsOpen] = useState(true);
  if (uploads.length === 0) return null;

  const having = (status: Upload['status']) => uploads.filter((upload) => upload.status === status);
  const [active, done, taken] = [uploads.filter(isUnderWay), having('done'), uploads.filter(isTaken)];
  const failed = having('failed').filter((upload) => !isTaken(upload));
  const [loaded, size] = [sum([...active, ...done], 'loaded'), sum([...active, ...done], 'size')];
  const missing = uploads.length - done.length;
  const shown = uploads.length > ROWS_SHOWN ? PRIORITY.flatMap(having).slice(0, ROWS_SHOWN) : uploads;
  const retryAll = (some: Upload[], overwrite?: true) => () => some.forEach(({ retry }) => void retry({ overwrite }));

  return (
    <section className="bm-uploads" aria-label={labels.uploads}>
      <div className="bm-line">
        <div>
          <strong role="status">
            {active.length > 0
              ? labels.uploading(active.length)
              : missing > 0
                ? labels.notUploaded(missing)
                : labels.uploaded(done.length)}
          </strong>
          {active.length > 0 && (
            <small className="bm-muted">{labels.progress(formatSize(loaded), formatSize(size))}</small>
          )}
        </div>
        <IconButton
          icon={isOpen ? ChevronDown : ChevronUp}
          label={isOpen ? labels.collapse : labels.expand}
          onClick={() => setIsOpen(!isOpen)}
        />
        {active.length > 0 ? (
          <Button label={labels.cancelAll} onClick={() => active.forEach(({ cancel }) => cancel())} />
        ) : (
          <IconButton icon={X} label={labels.close} onClick={clear} />
        )}
      </div>
      {active.length > 0 && <progress aria-label={labels.uploads} value={loaded} max={size || 1} />}
      {isOpen && (
        <ul tabIndex={0}>
          {shown.map((upload) => (
            <UploadRow key={upload.id} upload={upload} />
          ))}
          {uploads.length > shown.length && (
            <li className="bm-line bm-muted">{labels.moreUploads(uploads.length - shown.length)}</li>
          )}
        </ul>
      )}
      {isOpen && (failed.length > 1 || taken.length > 1) && (
        <div className="bm-line">
          <div />
          {failed.length > 1 && <Button label={labels.retryAll} onClick={retryAll(failed)} />}
          {taken.length > 1 && <Button label={labels.replaceAll} onClick={retryAll(taken, true)} />}
        </div>
      )}
    </section>
  );
}

const UploadRow = memo(function UploadRow({ upload }: { upload: Upload }) {
  const { path, status, loaded, size, error, cancel, retry } = upload;
  const labels = useLabels();
  const name = upload.file instanceof File ? upload.file.name : nameOf(path);
  const note = {
    queued: labels.waiting,
    uploading: labels.progress(formatSize(loaded), formatSize(size)),
    done: formatSize(size),
    failed: isTaken(upload) ? labels.nameTaken : error?.message,
    cancelled: labels.cancelled,
  }[status];

  function control() {
    if (status === 'done') return <CircleCheck />;
    if (isUnderWay(upload)) return <IconButton icon={X} label={labels.cancel} onClick={cancel} />;
    if (isTaken(upload)) return <Button label={labels.replace} onClick={() => void retry({ overwrite: true })} />;
    return <IconButton icon={RotateCw} label={labels.retry} onClick={() => void retry()} />;
  }

  return (
    <li className="bm-line">
      <ItemIcon item={{ name, type: 'file' }} />
      <div>
        <bdi className="bm-name" title={path}>
          {name}
        </bdi>
        <small className={status === 'failed' ? 'bm-error' : 'bm-muted'}>{note}</small>
        {status === 'uploading' && <progress aria-label={name} value={loaded} max={size || 1} />}
      </div>
      {control()}
    </li>
  );
});
