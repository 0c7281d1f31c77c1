import { Plus, X } from 'lucide-react';
import { useState, type KeyboardEvent } from 'react';
import type { Changes, Entry } from '../../client/index.js';
import { messageOf } from '../format.js';
import { useFileActions } from '../hooks/actions.js';
import { Button, IconButton } from '../widgets/button.js';
import { Field, Input } from '../widgets/field.js';
import { useNotify } from '../widgets/notices.js';
import { useLabels } from '../widgets/surface.js';

const HEADERS = [
  ['contentType', 'Content-Type'],
  ['cacheControl', 'Cache-Control'],
  ['contentDisposition', 'Content-Disposition'],
  ['contentEncoding', 'Content-Encoding'],
  ['contentLanguage', 'Content-Language'],
] as const;

interface Draft {
  /** The file as it was when the editing began. */
  base: Entry;
  headers: Partial<Record<(typeof HEADERS)[number][0], string>>;
  pairs: [key: string, value: string][];
}

const draftOf = (base: Entry): Draft => ({ base, headers: {}, pairs: Object.entries(base.metadata ?? {}) });

/** Only what was edited, so that another's change to the rest stays. */
function changesIn({ base, headers, pairs }: Draft): Changes {
  const [before, after] = [new Map(Object.entries(base.metadata ?? {})), new Map(pairs.filter(([key]) => key))];
  const keys = [...before.keys(), ...after.keys()].filter((key) => before.get(key) !== after.get(key));
  return {
    ...Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, value || null])),
    metadata: Object.fromEntries(keys.map((key) => [key, after.get(key) ?? null])),
    ifMatch: base.version,
  };
}

export function MetadataForm({ file, isEditable }: { file: Entry; isEditable: boolean }) {
  const [labels, notify, { update }] = [useLabels(), useNotify(), useFileActions()];
  const [edited, setEdited] = useState<Draft>();
  const [{ busy, error }, setSaving] = useState<{ busy?: boolean; error?: string }>({});
  const draft = edited ?? draftOf(file);
  const { headers, pairs } = draft;
  const setPairs = (next: Draft['pairs']) => setEdited({ ...draft, pairs: next });
  const twice = pairs.find(([key], index) => key && pairs.findIndex(([other]) => other === key) < index)?.[0];

  function reset() {
    setEdited(undefined);
    setSaving({});
  }

  function save() {
    if (busy || twice || !edited) return;
    setSaving({ busy: true });
    update(file.path, changesIn(edited)).then(
      () => {
        reset();
        notify({ title: labels.saved });
      },
      (cause: unknown) => setSaving({ error: messageOf(cause) }),
    );
  }

  // It is no <form>, since it may be inside one of the application's.
  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Enter' || event.nativeEvent.isComposing || !(event.target instanceof HTMLInputElement)) return;
    event.preventDefault();
    save();
  }

  const problem = twice ? labels.duplicateKey(twice) : error;
  return (
    <section onKeyDown={onKeyDown}>
      <h3>{labels.headers}</h3>
      {HEADERS.filter(([name]) => isEditable || file[name]).map(([name, label]) => (
        <Field
          key={name}
          label={label}
          value={headers[name] ?? file[name] ?? ''}
          readOnly={!isEditable}
          onChange={(value) => setEdited({ ...draft, headers: { ...headers, [name]: value } })}
        />
      ))}
      {(isEditable || pairs.length > 0) && <h3>{labels.metadata}</h3>}
      {pairs.map(([key, value], index) => (
        <div key={index} className="bm-line">
          <Input
            label={labels.key}
            placeholder={labels.key}
            value={key}
            readOnly={!isEditable}
            autoFocus={key === ''}
            onChange={(text) => setPairs(pairs.with(index, [text.trim(), value]))}
          />
          <Input
            label={labels.value}
            placeholder={labels.value}
            value={value}
            readOnly={!isEditable}
            onChange={(text) => setPairs(pairs.with(index, [key, text]))}
          />
          {isEditable && (
            <IconButton icon={X} label={labels.remove(key)} onClick={() => setPairs(pairs.toSpliced(index, 1))} />
          )}
        </div>
      ))}
      {isEditable && <Button icon={Plus} label={labels.addMetadata} onClick={() => setPairs([...pairs, ['', '']])} />}
      {problem && (
        <p role="alert" className="bm-error">
          {problem}
        </p>
      )}
      {edited && (
        <div className="bm-buttons">
          <Button label={labels.cancel} onClick={reset} />
          <Button onClick={save} variant="primary" label={labels.save} busy={busy} disabled={twice !== undefined} />
        </div>
      )}
    </section>
  );
}
