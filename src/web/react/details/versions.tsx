import { Download } from 'lucide-react';
import { formatSize, formatTime } from '../format.js';
import { useFileActions } from '../hooks/actions.js';
import { useVersions } from '../hooks/files.js';
import { useOutcomes } from '../widgets/outcomes.js';
import { Button, IconButton } from '../widgets/button.js';
import { useLabels } from '../widgets/surface.js';

/** Shows nothing for a file with one version, or a store that keeps none. */
export function Versions({ path, canDownload }: { path: string; canDownload: boolean }) {
  const [labels, { download }, { inBackground }] = [useLabels(), useFileActions(), useOutcomes()];
  const { items, hasMore, loadMore } = useVersions(path);
  if (items.length < 2) return null;
  return (
    <section>
      <h3>{labels.versions}</h3>
      <ul>
        {items.map(({ versionId, modified, size, current, deleteMarker }) => (
          <li key={versionId} className="bm-line">
            <span>{modified ? formatTime(modified) : versionId}</span>
            {current && <span className="bm-badge">{labels.current}</span>}
            <span className="bm-spacer" />
            <span className="bm-muted">{deleteMarker ? labels.deletedAt : formatSize(size)}</span>
            {canDownload && !deleteMarker && (
              <IconButton
                icon={Download}
                label={labels.download}
                onClick={() => inBackground([{ path }], download(path, { versionId }))}
              />
            )}
          </li>
        ))}
      </ul>
      {hasMore && <Button label={labels.more} onClick={loadMore} />}
    </section>
  );
}
