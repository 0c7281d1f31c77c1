import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import type { Health, Statistics as Counts } from '../client/index.js';
import { formatSize } from '../react/format.js';
import { useLoaded } from '../react/hooks/queries.js';
import { useClient } from '../react/index.js';
import { Button } from '../react/widgets/button.js';
import { Failure, Loading } from '../react/widgets/states.js';

/** The counters cost nothing, but each check of health is a request to the bucket. */
const POLL_MS = { counts: 2000, health: 30_000 };

type Member = Counts['members'][number];

const count = (number: number) => number.toLocaleString();

const FIGURES = [
  { field: 'requests', label: 'Requests', format: count },
  { field: 'errors', label: 'Errors', format: count },
  { field: 'bytesDownloaded', label: 'Downloaded', format: formatSize },
  { field: 'bytesUploaded', label: 'Uploaded', format: formatSize },
] as const;

export function Statistics({ name }: { name: string }) {
  const client = useClient();
  const counts = useLoaded({
    queryKey: ['counts'],
    queryFn: () => client.statistics(),
    refetchInterval: POLL_MS.counts,
  });
  const health = useLoaded({ queryKey: ['health'], queryFn: () => client.health(), refetchInterval: POLL_MS.health });
  if (counts.error) return <Failure error={counts.error} onRetry={counts.refresh} />;
  if (!counts.data) return <Loading />;

  const { members } = counts.data;
  return (
    <div className="app-page">
      <div className="bm-bar">
        <h2>Statistics of {name}</h2>
        {health.error ? (
          <State isUp={false}>{health.error.message}</State>
        ) : (
          health.data && <State isUp={health.data.ok}>{health.data.ok ? 'Healthy' : 'Unhealthy'}</State>
        )}
      </div>
      <section>
        <h3>Traffic</h3>
        <p className="bm-muted">
          Between this server and the store, since it started. What a browser sends or fetches directly is not counted.
        </p>
        <dl className="app-figures">
          {FIGURES.map(({ field, label, format }) => (
            <Figure key={field} label={label} value={format(members.reduce((sum, member) => sum + member[field], 0))} />
          ))}
        </dl>
      </section>
      <Members members={members} health={health.data} />
      <Usage />
    </div>
  );
}

function Figure({ label, value }: { label: string; value: string }) {
  return (
    <div className="app-card">
      <dt>{label}</dt>
      <dd>{value}</dd>
    </div>
  );
}

function State({ isUp, children }: { isUp: boolean; children: ReactNode }) {
  return (
    <span className="app-state" data-up={isUp}>
      {children}
    </span>
  );
}

function Members({ members, health }: { members: Member[]; health: Health | undefined }) {
  return (
    <section>
      <h3>Health</h3>
      <div className="app-card app-table" role="group" aria-label="Members" tabIndex={0}>
        <table>
          <thead>
            <tr>
              {['Member', 'State', 'Latency', ...FIGURES.map(({ label }) => label)].map((label) => (
                <th key={label}>{label}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {members.map((member) => {
              const checked = health?.members.find(({ name }) => name === member.name);
              const isUp = (checked ?? member).health === 'up';
              return (
                <tr key={member.name}>
                  <td>
                    {member.name}
                    {member.label !== member.name && <small>{member.label}</small>}
                    {checked?.error && <small className="bm-error">{checked.error}</small>}
                  </td>
                  <td>
                    <State isUp={isUp}>{isUp ? 'Up' : 'Down'}</State>
                  </td>
                  <td>{checked?.latency === undefined ? '–' : `${count(Math.round(checked.latency))} ms`}</td>
                  {FIGURES.map(({ field, format }) => (
                    <td key={field}>{format(member[field])}</td>
                  ))}
                </tr>
              );
            })}
          </tbody>
        </table>
      </div>
    </section>
  );
}

function Usage() {
  const client = useClient();
  const { data, error, isFetching, refetch } = useQuery({
    queryKey: ['usage'],
    queryFn: ({ signal }) => client.usage('', { signal }),
    enabled: false,
  });
  return (
    <section>
      <h3>Usage</h3>
      <p className="bm-muted">Counting lists the whole store, which takes a request for each 1,000 files.</p>
      {data && (
        <dl className="app-figures">
          <Figure label="Files" value={count(data.files)} />
          <Figure label="Size" value={formatSize(data.bytes)} />
        </dl>
      )}
      {error && (
        <p role="alert" className="bm-error">
          {error.message}
        </p>
      )}
      <Button label={data ? 'Count again' : 'Count the files'} busy={isFetching} onClick={() => void refetch()} />
    </section>
  );
}
