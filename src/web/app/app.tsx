import { QueryClientProvider } from '@tanstack/react-query';
import { useMemo } from 'react';
import { ApiError } from '../client/index.js';
import { useLoaded } from '../react/hooks/queries.js';
import { Layers } from '../react/widgets/layers.js';
import { Failure, Loading } from '../react/widgets/states.js';
import { Surface } from '../react/widgets/surface.js';
import { Server } from './server.js';
import { useSettings } from './settings.js';
import { SignIn } from './sign-in.js';
import { Workspace } from './workspace.js';

export function App() {
  const { token, theme = 'system' } = useSettings();
  const server = useMemo(() => new Server(token), [token]);
  return (
    <Surface theme={theme} className="app">
      <QueryClientProvider key={token} client={server.queries}>
        <Layers>
          <Gate server={server} hasToken={token !== undefined} />
        </Layers>
      </QueryClientProvider>
    </Surface>
  );
}

function Gate({ server, hasToken }: { server: Server; hasToken: boolean }) {
  const { data, error, refresh } = useLoaded({
    queryKey: ['stores'],
    queryFn: ({ signal }) => server.api.stores({ signal }),
  });
  if (error instanceof ApiError && error.code === 'not-signed-in') return <SignIn wasRefused={hasToken} />;
  if (data) return <Workspace server={server} stores={data} />;
  return <main className="app-centre">{error ? <Failure error={error} onRetry={refresh} /> : <Loading />}</main>;
}
