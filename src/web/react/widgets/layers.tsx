import { createContext, useCallback, useContext, useRef, useState, type ReactNode } from 'react';
import { Notices } from './notices.js';

const Show = createContext<(dialog: ReactNode) => void>(() => undefined);
const Close = createContext<() => void>(() => undefined);

/** Shows a dialog, in place of any other. */
export const useShowDialog = () => useContext(Show);
/** Closes the dialog that the caller is in, unless another has replaced it. */
export const useCloseDialog = () => useContext(Close);

/** Lets its children show notices and dialogs. */
export function Layers({ children }: { children: ReactNode }) {
  const [shown, setShown] = useState<{ id: number; dialog: ReactNode; close: () => void }>();
  const lastId = useRef(0);
  const show = useCallback((dialog: ReactNode) => {
    const id = ++lastId.current;
    setShown({ id, dialog, close: () => setShown((current) => (current?.id === id ? undefined : current)) });
  }, []);

  return (
    <Notices>
      <Show.Provider value={show}>
        {children}
        {shown && (
          <Close.Provider key={shown.id} value={shown.close}>
            {shown.dialog}
          </Close.Provider>
        )}
      </Show.Provider>
    </Notices>
  );
}
