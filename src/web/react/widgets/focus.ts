// A file manager's list is where the focus goes when what had it goes away.
import { useEffect, type RefObject } from 'react';

export const listNear = (element: Element | null): HTMLElement | undefined =>
  element?.closest('.bm-root')?.querySelector<HTMLElement>('[role=grid]') ?? undefined;

/** Buttons come and go with the selection, and the browser would then move the focus to the top of the page. */
export function useFocusFallback(area: RefObject<HTMLElement | null>): void {
  useEffect(() => {
    const element = area.current;
    if (!element) return undefined;
    let focused: Element | undefined;
    const onFocusIn = ({ target }: Event) => void (focused = target as Element);
    // Chromium also sends this just before it removes the element.
    const onFocusOut = () =>
      queueMicrotask(() => {
        if (focused?.isConnected && focused !== document.activeElement) focused = undefined;
      });
    const observer = new MutationObserver(() => {
      if (focused?.isConnected !== false) return;
      focused = undefined;
      if (document.activeElement === document.body) listNear(element)?.focus({ preventScroll: true });
    });

    const listening = new AbortController();
    element.addEventListener('focusin', onFocusIn, { signal: listening.signal });
    element.addEventListener('focusout', onFocusOut, { signal: listening.signal });
    observer.observe(element, { childList: true, subtree: true });
    return () => {
      listening.abort();
      observer.disconnect();
    };
  }, [area]);
}
