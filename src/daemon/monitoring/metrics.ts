// A mount's status as Prometheus metrics. Only the latencies are gathered here: the rest is read at each scrape.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Meter, Operation } from '../../store/wrappers/metrics.js';
import { PRICE_CLASSES } from '../../store/wrappers/metrics.js';
import { ignore } from '../../support/promises.js';
import type { Member, MountStatus } from './status.js';

type Sample = [labels: Record<string, string>, value: number];

interface Family {
  /** After the prefix. One that ends in `_total` is a counter, and any other a gauge. */
  name: string;
  help: string;
  labelNames?: string[];
  read(status: MountStatus): number | Sample[];
}

const PREFIX = 'bucketmount_';
const LATENCY_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

function by(label: string, values: (status: MountStatus) => Record<string, number>): Omit<Family, 'name' | 'help'> {
  return {
    labelNames: [label],
    read: (status) => Object.entries(values(status)).map(([key, value]) => [{ [label]: key }, value]),
  };
}

const byMember = (value: (member: Member) => number) =>
  by('member', ({ members }) => Object.fromEntries(members.map((member) => [member.name, value(member)])));

export const FAMILIES: Family[] = [
  {
    name: 'info',
    help: 'What is mounted where',
    labelNames: ['source', 'directory'],
    read: ({ source, directory }) => [[{ source, directory }, 1]],
  },
  { name: 'serving', help: '1 while mounted, 0 while draining', read: ({ state }) => Number(state === 'serving') },
  { name: 'start_time_seconds', help: 'When it was mounted', read: ({ since }) => Date.parse(since) / 1000 },
  { name: 'restarts_total', help: 'Times that the server was replaced', ...by('cause', (s) => s.restarts.causes) },
  { name: 'pending_changes', help: 'Changes that the bucket has yet to get', read: ({ pending }) => pending.changes },
  { name: 'pending_bytes', help: 'The bytes of those changes', read: ({ pending }) => pending.bytes },
  { name: 'backup_pending_changes', help: 'Changes that a backup has yet to get', read: (s) => s.backup.changes },
  { name: 'conflicts_total', help: 'Writes that met a change from outside', read: (s) => s.counters.conflicts },
  { name: 'refusals_total', help: 'Changes that the store refused for good', read: (s) => s.counters.refusals },
  { name: 'open_files', help: 'Files that are open', read: (s) => s.counters.openFiles },
  { name: 'inodes', help: 'Inodes in memory', read: (s) => s.counters.inodes },
  {
    name: 'file_bytes_total',
    help: 'Bytes that the kernel read from and wrote to files',
    ...by('direction', ({ counters }) => ({ read: counters.bytesRead, write: counters.bytesWritten })),
  },
  {
    name: 'block_reads_total',
    help: 'Blocks that were read, by where they were found',
    ...by('from', ({ counters: c }) => ({ memory: c.blockHits, disk: c.diskHits, store: c.blockMisses })),
  },
  {
    name: 'lookups_total',
    help: 'Names that were resolved, by where they were found',
    ...by('from', ({ counters }) => ({ cache: counters.metadataHits, store: counters.metadataMisses })),
  },
  {
    name: 'cache_bytes',
    help: 'The size of the cached blocks',
    ...by('place', ({ counters }) => ({ memory: counters.cachedBytes, disk: counters.diskCachedBytes })),
  },
  { name: 'memory_budget_bytes', help: 'The value of --memory', read: ({ memory }) => memory.budget },
  { name: 'memory_resident_bytes', help: "The daemon's resident memory", read: ({ memory }) => memory.resident },
  {
    name: 'store_requests_total',
    help: 'Requests to the store, retries included',
    labelNames: ['operation', 'class'],
    read: ({ store }) =>
      Object.entries(PRICE_CLASSES).map(([operation, price]) => [
        { operation, class: price },
        store.operations[operation as Operation] ?? 0,
      ]),
  },
  {
    name: 'program_requests_total',
    help: 'The same requests, by the program that caused them',
    labelNames: ['program', 'class'],
    read: ({ store }) =>
      Object.entries(store.programs).flatMap(([program, counts]) =>
        Object.entries(counts).map(([price, count]): Sample => [{ program, class: price }, count]),
      ),
  },
  { name: 'store_bytes_total', help: 'Bytes of objects moved', ...by('direction', ({ store }) => store.bytes) },
  { name: 'store_errors_total', help: 'Requests that failed', ...by('kind', ({ store }) => store.errors) },
  { name: 'member_up', help: '1 while a member of the store answers', ...byMember((m) => Number(m.health === 'up')) },
  { name: 'member_requests_total', help: 'Requests to each member', ...byMember(({ requests }) => requests) },
  { name: 'member_errors_total', help: 'Those of them that failed', ...byMember(({ errors }) => errors) },
];

export interface Metrics {
  meter: Meter;
  contentType: string;
  render(status: MountStatus): Promise<string>;
}

export function createMetrics(): Metrics {
  const registry = new Registry();
  const families = FAMILIES.map((family) => {
    const { name, help, labelNames = [] } = family;
    const settings = { name: PREFIX + name, help, labelNames, registers: [registry] };
    return { family, metric: name.endsWith('_total') ? new Counter(settings) : new Gauge(settings) };
  });
  const latency = new Histogram({
    name: `${PREFIX}store_request_duration_seconds`,
    help: 'How long requests to the store took, to their last byte',
    labelNames: ['operation'],
    buckets: LATENCY_BUCKETS,
    registers: [registry],
  });

  return {
    meter: { began: ignore, moved: ignore, ended: (operation, seconds) => latency.observe({ operation }, seconds) },
    contentType: registry.contentType,
    render(status) {
      for (const { family, metric } of families) {
        const reading = family.read(status);
        metric.reset();
        if (typeof reading === 'number') metric.inc(reading);
        else for (const [labels, value] of reading) metric.inc(labels, value);
      }
      return registry.metrics();
    },
  };
}
