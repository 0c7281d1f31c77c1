import { Info, X } from 'lucide-react';
import { Fragment } from 'react';
import type { Entry } from '../../client/index.js';
import { formatSize, formatTime } from '../format.js';
import { useFile } from '../hooks/files.js';
import { Thumbnail, THUMBNAIL_LIMITS } from '../list/thumbnail.js';
import type { FileAction } from '../props.js';
import { IconButton } from '../widgets/button.js';
import { Failure, Loading, Placeholder } from '../widgets/states.js';
import { useLabels } from '../widgets/surface.js';
import { MetadataForm } from './metadata-form.js';
import { Versions } from './versions.js';

interface DetailsProps {
  entry: Entry | undefined;
  allowed: ReadonlySet<FileAction>;
  onClose: () => void;
}

export function Details({ entry, allowed, onClose }: DetailsProps) {
  const labels = useLabels();
  return (
    <div role="region" className="bm-details" aria-label={labels.details}>
      <div className="bm-dialog-header">
        <h2>{entry?.name ?? labels.details}</h2>
        <IconButton icon={X} label={labels.close} onClick={onClose} />
      </div>
      {entry ? <Facts entry={entry} /> : <Placeholder icon={Info} title={labels.noDetails} />}
      {entry?.type === 'file' && <Stored key={entry.path} path={entry.path} allowed={allowed} />}
    </div>
  );
}

function Facts({ entry }: { entry: Entry }) {
  const labels = useLabels();
  const facts: [label: string, value: string | false | undefined][] = [
    [labels.path, entry.path],
    [labels.size, entry.type === 'file' && formatSize(entry.size)],
    [labels.modified, entry.modified && formatTime(entry.modified)],
    [labels.owner, entry.record?.owner],
    [labels.storageClass, entry.storageClass],
    [labels.version, entry.version],
  ];
  return (
    <section>
      <Thumbnail item={entry} limit={THUMBNAIL_LIMITS.grid} />
      <dl className="bm-facts">
        {facts
          .filter(([, value]) => value)
          .map(([label, value]) => (
            <Fragment key={label}>
              <dt>{label}</dt>
              <dd>{value}</dd>
            </Fragment>
          ))}
      </dl>
    </section>
  );
}

/** What a listing does not give. */
function Stored({ path, allowed }: { path: string; allowed: ReadonlySet<FileAction> }) {
  const { data, error, refresh } = useFile(path);
  if (error) return <Failure error={error} onRetry={refresh} />;
  if (!data) return <Loading />;
  return (
    <>
      <MetadataForm file={data} isEditable={allowed.has('editMetadata')} />
      <Versions path={path} canDownload={allowed.has('download')} />
    </>
  );
}
