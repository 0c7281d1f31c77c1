import type { InputHTMLAttributes } from 'react';

interface FieldProps extends Omit<InputHTMLAttributes<HTMLInputElement>, 'onChange'> {
  label: string;
  onChange?: (value: string) => void;
}

export function Input({ label, onChange, ...rest }: FieldProps) {
  return (
    <input
      className="bm-input"
      aria-label={label}
      autoComplete="off"
      autoCapitalize="off"
      spellCheck={false}
      onChange={(event) => onChange?.(event.target.value)}
      {...rest}
    />
  );
}

/** An input with its label in view. */
export function Field(props: FieldProps) {
  return (
    <label className="bm-field">
      <span>{props.label}</span>
      <Input {...props} />
    </label>
  );
}
