import { Search, X } from 'lucide-react';
import { useEffect, useRef, useState, type KeyboardEvent } from 'react';
import { listNear } from '../widgets/focus.js';
import { IconButton } from '../widgets/button.js';
import { Input } from '../widgets/field.js';
import { useLabels } from '../widgets/surface.js';

/** A search lists the whole tree, so it waits for a pause in the typing. */
const PAUSE_MS = 250;

export function SearchBox({ onSearch }: { onSearch: (text: string) => void }) {
  const labels = useLabels();
  const [text, setText] = useState('');
  const timer = useRef<ReturnType<typeof setTimeout>>(undefined);
  useEffect(() => () => clearTimeout(timer.current), []);

  function change(next: string, delay = PAUSE_MS) {
    setText(next);
    clearTimeout(timer.current);
    timer.current = setTimeout(() => onSearch(next.trim()), delay);
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.nativeEvent.isComposing || !['Enter', 'ArrowDown', 'Escape'].includes(event.key)) return;
    event.preventDefault();
    change(event.key === 'Escape' ? '' : text, 0);
    listNear(event.currentTarget)?.focus();
  }

  return (
    <div className="bm-search">
      <Search />
      <Input
        type="search"
        label={labels.search}
        placeholder={labels.search}
        value={text}
        onChange={change}
        onKeyDown={onKeyDown}
      />
      {text && <IconButton icon={X} label={labels.clearSearch} tabIndex={-1} onClick={() => change('', 0)} />}
    </div>
  );
}
