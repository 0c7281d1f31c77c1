import { Dialog } from '../widgets/dialog.js';
import { Input } from '../widgets/field.js';
import { useLabels } from '../widgets/surface.js';

/** A link for the user to copy. */
export function LinkDialog({ url, detail }: { url: string; detail: string }) {
  const labels = useLabels();
  return (
    <Dialog title={labels.copyLink}>
      <div className="bm-form">
        <Input label={labels.link} value={url} readOnly onFocus={({ target }) => target.select()} data-autofocus />
        <p className="bm-muted">{detail}</p>
      </div>
    </Dialog>
  );
}
