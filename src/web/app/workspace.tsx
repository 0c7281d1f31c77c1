import { DatabaseZap, Menu } from 'lucide-react';
import { useEffect, useState } from 'react';
import type { ServedStore } from '../client/index.js';
import { FileManager, FilesProvider } from '../react/index.js';
import { nameOf } from '../react/paths.js';
import { IconButton } from '../react/widgets/button.js';
import { Placeholder } from '../react/widgets/states.js';
import { go, hrefOf, useRoute } from './route.js';
import type { Server } from './server.js';
import { remember, useSettings } from './settings.js';
import { Sidebar } from './sidebar.js';
import { Statistics } from './statistics.js';

export function Workspace({ server, stores }: { server: Server; stores: ServedStore[] }) {
  const route = { store: stores[0]?.name, ...useRoute() };
  const { store = '', bucket, path = '', page } = route;
  const { view } = useSettings();
  const name = bucket ?? store;

  // On a phone the sidebar is a drawer, which going anywhere closes.
  const [openAt, setOpenAt] = useState<string>();
  const isOpen = openAt === hrefOf(route);
  if (openAt !== undefined && !isOpen) setOpenAt(undefined);

  const title = [page ? 'Statistics' : nameOf(path), name, 'bucketmount'].filter(Boolean).join(' · ');
  useEffect(() => void (document.title = title), [title]);

  function content() {
    if (!stores.some((served) => served.name === store)) {
      return <Placeholder icon={DatabaseZap} title={`There is no store called “${store}”`} />;
    }
    return (
      <FilesProvider client={server.clientOf(store, bucket)}>
        {page === 'statistics' ? (
          <Statistics name={name} />
        ) : (
          <FileManager
            labels={{ root: name }}
            path={path}
            onPathChange={(next) => go({ store, bucket, path: next })}
            defaultView={view}
            onViewChange={(next) => remember({ view: next })}
          />
        )}
      </FilesProvider>
    );
  }

  return (
    <>
      <header className="app-header">
        <IconButton
          icon={Menu}
          label="Stores"
          aria-expanded={isOpen}
          onClick={() => setOpenAt(isOpen ? undefined : hrefOf(route))}
        />
        <h1 className="app-brand">bucketmount</h1>
      </header>
      <Sidebar {...{ server, stores, route, isOpen }} onLeave={() => setOpenAt(undefined)} />
      <main className="app-main">{content()}</main>
    </>
  );
}
