import { Activity, Database, Lock, Monitor, Moon, Sun } from 'lucide-react';
import type { ServedStore } from '../client/index.js';
import { IconButton } from '../react/widgets/button.js';
import { Buckets } from './buckets.js';
import { hrefOf, type Route } from './route.js';
import type { Server } from './server.js';
import { remember, useSettings } from './settings.js';

const THEMES = [
  { theme: 'light', label: 'Light theme', icon: Sun },
  { theme: 'dark', label: 'Dark theme', icon: Moon },
  { theme: 'system', label: 'System theme', icon: Monitor },
] as const;

interface SidebarProps {
  server: Server;
  stores: ServedStore[];
  route: Route;
  isOpen: boolean;
  onLeave: () => void;
}

export function Sidebar({ server, stores, route, isOpen, onLeave }: SidebarProps) {
  const { store, bucket, page } = route;
  const current = stores.find(({ name }) => name === store);
  const settings = useSettings();
  return (
    <nav
      className="app-sidebar"
      aria-label="Stores"
      data-open={isOpen}
      onClick={({ target }) => (target as Element).closest('a') && onLeave()}
    >
      <div className="app-sidebar-lists">
        <div className="app-heading">
          <h2>Stores</h2>
        </div>
        <ul>
          {stores.map(({ name, label, readOnly }) => (
            <li key={name}>
              <a
                className="app-link"
                href={hrefOf({ store: name })}
                aria-current={name === store && !bucket && !page && 'page'}
              >
                <Database />
                <span>
                  <bdi>{name}</bdi>
                  {label !== name && <small title={label}>{label}</small>}
                </span>
                {readOnly && <Lock role="img" aria-label="Read-only" />}
              </a>
            </li>
          ))}
        </ul>
        {current?.bucket !== undefined && <Buckets key={current.name} server={server} store={current} route={route} />}
      </div>
      <a
        className="app-link"
        href={hrefOf({ store, bucket, page: 'statistics' })}
        aria-current={page === 'statistics' && 'page'}
      >
        <Activity />
        <span>Statistics and health</span>
      </a>
      <div className="app-themes">
        {THEMES.map(({ theme, ...look }) => (
          <IconButton
            key={theme}
            {...look}
            aria-pressed={(settings.theme ?? 'system') === theme}
            onClick={() => remember({ theme })}
          />
        ))}
      </div>
    </nav>
  );
}
