import { X } from 'lucide-react';
import { Dialog as Radix } from 'radix-ui';
import { useId, useRef, useState, type KeyboardEventHandler, type ReactNode, type SyntheticEvent } from 'react';
import { messageOf } from '../format.js';
import { Button, IconButton } from './button.js';
import { listNear } from './focus.js';
import { useCloseDialog } from './layers.js';
import { useNotify } from './notices.js';
import { useLabels, usePortalContainer } from './surface.js';

interface DialogProps {
  title: string;
  /** Buttons beside the title. */
  tools?: ReactNode;
  className?: string;
  describedBy?: string;
  onKeyDown?: KeyboardEventHandler;
  children: ReactNode;
}

/** For `useShowDialog`. The focus starts on the element marked `data-autofocus`, or on a list. */
export function Dialog({ title, tools, className = '', describedBy, onKeyDown, children }: DialogProps) {
  const labels = useLabels();
  const onClose = useCloseDialog();
  const [opener] = useState(focusOwner);

  function focusFirst(event: Event) {
    event.preventDefault();
    const dialog = event.target as HTMLElement;
    (dialog.querySelector<HTMLElement>('[data-autofocus], [role=grid]') ?? dialog).focus();
  }

  return (
    <Radix.Root open onOpenChange={onClose}>
      <Radix.Portal container={usePortalContainer()}>
        <Radix.Overlay className="bm-overlay" />
        <Radix.Content
          className={`bm-dialog ${className}`}
          aria-describedby={describedBy}
          onKeyDown={onKeyDown}
          onOpenAutoFocus={focusFirst}
          onCloseAutoFocus={() => document.activeElement === document.body && opener.find(isConnected)?.focus()}
        >
          <div className="bm-dialog-header">
            <Radix.Title>{title}</Radix.Title>
            {tools}
            <IconButton icon={X} label={labels.close} onClick={onClose} />
          </div>
          {children}
        </Radix.Content>
      </Radix.Portal>
    </Radix.Root>
  );
}

const isConnected = (element: HTMLElement) => element.isConnected;

/** Where the focus returns, best first. The menu item or button that opened a dialog is often gone by then. */
function focusOwner(): HTMLElement[] {
  const active = document.activeElement;
  return [active, listNear(active)].filter((element) => element instanceof HTMLElement);
}

interface FormDialogProps {
  title: string;
  description?: string;
  submitLabel: string;
  isDestructive?: boolean;
  canSubmit?: boolean;
  /** The dialog closes when this resolves, and shows why if it rejects. If it was closed meanwhile, a notice does. */
  onSubmit: () => Promise<unknown>;
  children?: ReactNode;
}

export function FormDialog(props: FormDialogProps) {
  const { title, description, submitLabel, isDestructive, canSubmit = true, onSubmit, children } = props;
  const labels = useLabels();
  const onClose = useCloseDialog();
  const notify = useNotify();
  const form = useRef<HTMLFormElement>(null);
  const descriptionId = useId();
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: string }>({});

  function submit(event: SyntheticEvent) {
    event.preventDefault();
    // React would pass it through the portal to a form of the application's.
    event.stopPropagation();
    if (busy || !canSubmit) return;
    setState({ busy: true });
    onSubmit().then(onClose, (cause: unknown) => {
      if (form.current) setState({ error: messageOf(cause) });
      else notify({ title, detail: messageOf(cause), isFailure: true });
    });
  }

  return (
    <Dialog title={title} describedBy={description && descriptionId}>
      <form ref={form} className="bm-form" onSubmit={submit}>
        {description && (
          <p id={descriptionId} className="bm-muted">
            {description}
          </p>
        )}
        {children}
        {error && (
          <p role="alert" className="bm-error">
            {error}
          </p>
        )}
        <div className="bm-buttons">
          <Button label={labels.cancel} onClick={onClose} />
          <Button
            type="submit"
            variant={isDestructive ? 'danger' : 'primary'}
            label={submitLabel}
            busy={busy}
            disabled={!canSubmit}
            data-autofocus={children ? undefined : true}
          />
        </div>
      </form>
    </Dialog>
  );
}
