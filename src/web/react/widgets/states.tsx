// What stands in for content that is empty, on its way, or could not be loaded, and warnings about it.
import { LoaderCircle, TriangleAlert, type LucideIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import { messageOf } from '../format.js';
import { Button } from './button.js';
import { useLabels } from './surface.js';

interface PlaceholderProps {
  icon: LucideIcon;
  title: string;
  hint?: string;
  role?: 'status' | 'alert';
  children?: ReactNode;
}

export function Placeholder({ icon: Icon, title, hint, role = 'status', children }: PlaceholderProps) {
  return (
    <div className="bm-placeholder" role={role}>
      <Icon />
      <strong>{title}</strong>
      {hint && <p className="bm-muted">{hint}</p>}
      {children}
    </div>
  );
}

export function Banner({ icon: Icon, text }: { icon: LucideIcon; text: string }) {
  return (
    <p role="status" className="bm-banner">
      <Icon />
      {text}
    </p>
  );
}

export function Loading() {
  return (
    <div className="bm-loading" role="status">
      <LoaderCircle className="bm-spin" />
      {useLabels().loading}
    </div>
  );
}

export function Failure({ error, onRetry }: { error: unknown; onRetry?: () => void }) {
  const labels = useLabels();
  return (
    <Placeholder role="alert" icon={TriangleAlert} title={labels.loadFailed} hint={messageOf(error)}>
      {onRetry && <Button label={labels.retry} onClick={onRetry} />}
    </Placeholder>
  );
}
