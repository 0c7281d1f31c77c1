import { LoaderCircle, type LucideIcon } from 'lucide-react';
import { forwardRef, type ButtonHTMLAttributes } from 'react';

interface ButtonProps extends ButtonHTMLAttributes<HTMLButtonElement> {
  label: string;
  icon?: LucideIcon;
  variant?: 'outline' | 'primary' | 'danger' | 'ghost';
  /** When to show the icon alone. The label then stays as the accessible name. */
  compact?: 'always' | 'narrow';
  busy?: boolean;
}

export const Button = forwardRef<HTMLButtonElement, ButtonProps>(function Button(
  { label, icon, variant = 'outline', compact, busy = false, onClick, ...rest },
  ref,
) {
  const Icon = busy ? LoaderCircle : icon;
  return (
    <button
      ref={ref}
      type="button"
      className="bm-button"
      data-variant={variant}
      data-compact={compact}
      title={compact && label}
      // Not `disabled`, which would drop the focus.
      aria-disabled={busy || undefined}
      onClick={busy ? (event) => event.preventDefault() : onClick}
      {...rest}
    >
      {Icon && <Icon className={busy ? 'bm-spin' : undefined} />}
      <span>{label}</span>
    </button>
  );
});

export const IconButton = forwardRef<HTMLButtonElement, ButtonProps>(function IconButton(props, ref) {
  return <Button ref={ref} variant="ghost" compact="always" {...props} />;
});
