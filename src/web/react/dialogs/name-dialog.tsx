import { useState, type FocusEvent } from 'react';
import { isValidName, splitExtension } from '../paths.js';
import { FormDialog } from '../widgets/dialog.js';
import { Field } from '../widgets/field.js';
import { useLabels } from '../widgets/surface.js';

interface NameDialogProps {
  title: string;
  submitLabel: string;
  /** The name that it has now. */
  name?: string;
  /** A file's extension is left out of what typing replaces. */
  isFile?: boolean;
  onSubmit: (name: string) => Promise<unknown>;
}

export function NameDialog({ title, submitLabel, name = '', isFile, onSubmit }: NameDialogProps) {
  const labels = useLabels();
  const [text, setText] = useState(name);
  const wanted = text.trim();
  const isBad = wanted !== '' && !isValidName(wanted);

  function selectStem({ target }: FocusEvent<HTMLInputElement>) {
    if (text === name) target.setSelectionRange(0, (isFile ? splitExtension(name)[0] : name).length);
  }

  return (
    <FormDialog
      {...{ title, submitLabel }}
      canSubmit={isValidName(wanted) && text !== name}
      onSubmit={() => onSubmit(wanted)}
    >
      <Field
        label={labels.name}
        value={text}
        onChange={setText}
        onFocus={selectStem}
        aria-invalid={isBad}
        data-autofocus
      />
      {isBad && (
        <p role="alert" className="bm-error">
          {labels.badName}
        </p>
      )}
    </FormDialog>
  );
}
