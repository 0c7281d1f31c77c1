import { CircleAlert, CircleCheck, X } from 'lucide-react';
import { Toast } from 'radix-ui';
import { createContext, useCallback, useContext, useRef, useState, type ReactNode } from 'react';
import { Button, IconButton } from './button.js';
import { useLabels } from './surface.js';

export interface Notice {
  title: string;
  detail?: string;
  /** A failure stays until it is closed. */
  isFailure?: boolean;
  /** A notice with an action stays until the next one. */
  action?: { label: string; run: () => void };
}

const SHOWN = 3;
const BRIEF_MS = 5000;

const Context = createContext<(notice: Notice) => void>(() => undefined);

export const useNotify = () => useContext(Context);

export function Notices({ children }: { children: ReactNode }) {
  const labels = useLabels();
  const [notices, setNotices] = useState<(Notice & { id: number })[]>([]);
  const lastId = useRef(0);
  const notify = useCallback((notice: Notice) => {
    const id = ++lastId.current;
    setNotices((shown) =>
      [...shown.filter(({ isFailure }) => isFailure || notice.isFailure), { ...notice, id }].slice(-SHOWN),
    );
  }, []);

  return (
    <Toast.Provider label={labels.notifications}>
      <Context.Provider value={notify}>{children}</Context.Provider>
      {notices.map(({ id, title, detail, isFailure, action }) => (
        <Toast.Root
          key={id}
          className="bm-notice"
          data-failure={isFailure}
          duration={isFailure || action ? Infinity : BRIEF_MS}
          onOpenChange={() => setNotices((shown) => shown.filter((notice) => notice.id !== id))}
        >
          {isFailure ? <CircleAlert /> : <CircleCheck />}
          <div>
            <Toast.Title>{title}</Toast.Title>
            {detail && <Toast.Description className="bm-muted">{detail}</Toast.Description>}
          </div>
          {action && (
            <Toast.Action asChild altText={action.label}>
              <Button label={action.label} onClick={action.run} />
            </Toast.Action>
          )}
          <Toast.Close asChild>
            <IconButton icon={X} label={labels.close} />
          </Toast.Close>
        </Toast.Root>
      ))}
      <Toast.Viewport className="bm-notices" label={`${labels.notifications} ({hotkey})`} />
    </Toast.Provider>
  );
}
