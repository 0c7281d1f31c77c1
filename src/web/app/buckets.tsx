import { Archive, Plus, Trash2 } from 'lucide-react';
import type { ServedStore } from '../client/index.js';
import { NameDialog } from '../react/dialogs/name-dialog.js';
import { useLoaded } from '../react/hooks/queries.js';
import { IconButton } from '../react/widgets/button.js';
import { FormDialog } from '../react/widgets/dialog.js';
import { useShowDialog } from '../react/widgets/layers.js';
import { go, hrefOf, type Route } from './route.js';
import type { Server } from './server.js';

/** The other buckets of a store's account. */
export function Buckets({ server: { api }, store, route }: { server: Server; store: ServedStore; route: Route }) {
  const show = useShowDialog();
  const { data, error, refresh } = useLoaded({
    queryKey: ['buckets', store.name],
    queryFn: ({ signal }) => api.buckets(store.name, { signal }),
  });

  async function create(bucket: string) {
    await api.createBucket(store.name, bucket).finally(refresh);
    go({ store: store.name, bucket });
  }

  async function remove(bucket: string) {
    await api.deleteBucket(store.name, bucket).finally(refresh);
    if (route.bucket === bucket) go({ store: store.name });
  }

  const askName = () => show(<NameDialog title="New bucket" submitLabel="Create" onSubmit={create} />);
  const confirm = (bucket: string) =>
    show(
      <FormDialog
        title={`Delete the bucket “${bucket}”?`}
        description="It must be empty. Anyone may then be able to take its name."
        submitLabel="Delete"
        isDestructive
        onSubmit={() => remove(bucket)}
      />,
    );

  return (
    <>
      <div className="app-heading">
        <h2>Other buckets</h2>
        {!store.readOnly && <IconButton icon={Plus} label="New bucket" onClick={askName} />}
      </div>
      {error && <p className="app-note">They cannot be listed: {error.message}</p>}
      <ul>
        {data
          ?.filter((bucket) => bucket !== store.bucket)
          .map((bucket) => (
            <li key={bucket}>
              <a
                className="app-link"
                href={hrefOf({ store: store.name, bucket })}
                aria-current={bucket === route.bucket && !route.page && 'page'}
              >
                <Archive />
                <span>
                  <bdi title={bucket}>{bucket}</bdi>
                </span>
              </a>
              {!store.readOnly && (
                <IconButton icon={Trash2} label={`Delete the bucket ${bucket}`} onClick={() => confirm(bucket)} />
              )}
            </li>
          ))}
      </ul>
    </>
  );
}
