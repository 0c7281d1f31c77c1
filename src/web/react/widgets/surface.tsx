import { createContext, useContext, useMemo, useState, type CSSProperties, type ReactNode } from 'react';
import { DEFAULT_LABELS, type Labels } from '../labels.js';

export type Theme = 'light' | 'dark' | 'system';

export interface SurfaceProps {
  theme?: Theme;
  labels?: Partial<Labels>;
  className?: string;
  style?: CSSProperties;
}

interface Surroundings {
  labels: Labels;
  /** Where dialogs and menus are rendered, so that they inherit the CSS variables. */
  container?: HTMLElement | null;
}

const Context = createContext<Surroundings>({ labels: DEFAULT_LABELS });

export const useLabels = () => useContext(Context).labels;
export const usePortalContainer = () => useContext(Context).container;

/** The outermost element, which carries the theme. One inside another inherits it, unless it has its own. */
export function Surface({ theme, labels, className = '', style, children }: SurfaceProps & { children: ReactNode }) {
  const isNested = useContext(Context).container !== undefined;
  const [container, setContainer] = useState<HTMLElement | null>(null);
  const value = useMemo(() => ({ labels: { ...DEFAULT_LABELS, ...labels }, container }), [labels, container]);
  const dataTheme = theme ?? (isNested ? undefined : 'system');
  return (
    <div ref={setContainer} className={`bm-root ${className}`} data-theme={dataTheme} style={style}>
      <Context.Provider value={value}>{children}</Context.Provider>
    </div>
  );
}
