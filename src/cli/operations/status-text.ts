// Formats a mount's status as text.
import type { SurveyResult, Unreachable } from '../../daemon/control/survey.js';
import type { Member, MountStatus } from '../../daemon/monitoring/status.js';
import type { RequestCounts, TrafficReport } from '../../daemon/monitoring/traffic.js';
import { callsThatAre } from '../guarantees.js';
import { count, formatSize } from '../output.js';

/** A heading, then its lines. */
type Row = [string, ...string[]];

const PROGRAMS_SHOWN = 8;
const HEADING_WIDTH = 12;
/** The approximate price of a class A request (write, list) in class B requests (read), on every cloud. */
const PRICE_OF_A = 10;

const EXPLANATIONS: Record<Unreachable['state'], string> = {
  dead: 'its daemon has died. Mount it again, which sends what was pending',
  unresponsive: 'its daemon does not answer. If that lasts, kill it and mount again',
  foreign: 'no daemon of yours serves it. Ask as the user who mounted it',
};

const inClasses = ({ A, B, free }: RequestCounts) => `${A} class A, ${B} class B, ${free} free`;
const costOf = ({ A, B }: RequestCounts) => A * PRICE_OF_A + B;

function hitRate(hits: number, misses: number, noun: string): string {
  const total = hits + misses;
  return total === 0 ? `no ${noun}s yet` : `${Math.floor((100 * hits) / total)}% of ${count(total, noun)}`;
}

function dearestPrograms({ programs }: TrafficReport): string[] {
  return Object.entries(programs)
    .sort(([, a], [, b]) => costOf(b) - costOf(a))
    .slice(0, PROGRAMS_SHOWN)
    .map(([name, counts]) => `  ${name}: ${inClasses(counts)}`);
}

function errorLines({ store: { errors, lastError }, counters }: MountStatus): string[] {
  const kinds = Object.entries(errors).map(([kind, times]) => `${times} ${kind}`);
  return [
    kinds.join(', ') || 'none',
    ...(lastError ? [`last at ${lastError.time}: ${lastError.message}`] : []),
    ...(counters.refusals > 0 ? [`${count(counters.refusals, 'change')} refused for good: see the log`] : []),
  ];
}

function guaranteeLines({ guarantees }: Member): string[] {
  if (!guarantees) return [];
  const { conditions, uploadChecksums } = guarantees;
  const checked = callsThatAre('checked', conditions);
  return [
    `conditions that the store enforces: ${callsThatAre('enforced', conditions) || 'none'}`,
    ...(checked ? [`conditions that we check first: ${checked}`] : []),
    `uploads carry ${uploadChecksums ? 'a' : 'no'} checksum`,
  ];
}

function guaranteeRows({ members, readOnly }: MountStatus): Row[] {
  const named = (member: Member) => guaranteeLines(member).map((line) => `${member.name}: ${line}`);
  const lines = members.flatMap(members.length > 1 ? named : guaranteeLines);
  return readOnly || lines.length === 0 ? [] : [['Guarantees', ...lines]];
}

function compositeRows({ members, backup }: MountStatus): Row[] {
  if (members.length < 2) return [];
  const lines = members.map(
    ({ name, health, requests, errors }) =>
      `${name}: ${health}, ${count(requests, 'request')}, ${count(errors, 'error')}`,
  );
  const lacking = backup.unsent.map(({ key, reason }) => `  ${key}: ${reason}`);
  const backupRow: Row = ['Backup', `lacks ${count(backup.changes, 'change')}`, ...lacking];
  return [['Members', ...lines], ...(backup.changes > 0 ? [backupRow] : [])];
}

/** A daemon of an earlier release does not say whether it is supervised. */
function serverRows({ supervised, serverPid, restarts }: MountStatus): Row[] {
  if (!supervised) return [];
  const { last } = restarts;
  const lines = last ? [`  last at ${last.time} (${last.cause}): ${last.reason}`] : [];
  return [['Server', `pid ${serverPid}, ${count(restarts.count, 'restart')}`, ...lines]];
}

function rowsOf(status: MountStatus): Row[] {
  const { counters, store, pending, memory } = status;
  const mode = status.readOnly ? 'read-only' : status.writeBack ? 'write-back' : 'write-through';
  const flow = (direction: 'download' | 'upload') =>
    `${formatSize(store.bytes[direction])}, now ${formatSize(store.bytesPerSecond[direction])}/s`;
  const blocks = hitRate(counters.blockHits + counters.diskHits, counters.blockMisses, 'block');
  return [
    ['Daemon', `pid ${status.pid}, since ${status.since}, ${mode}, ${count(counters.openFiles, 'open file')}`],
    ...serverRows(status),
    [
      'Pending',
      pending.changes === 0 ? 'nothing' : `${count(pending.changes, 'change')}, ${formatSize(pending.bytes)}`,
    ],
    [
      'Conflicts',
      String(counters.conflicts || 'none'),
      ...status.conflicts.map(({ path, keptAs }) => `  ${path}: ours is ${keptAs}`),
    ],
    ['Cache hits', `${blocks}, ${hitRate(counters.metadataHits, counters.metadataMisses, 'name')}`],
    ['Cached', `${formatSize(counters.cachedBytes)} in memory, ${formatSize(counters.diskCachedBytes)} on disk`],
    ['Memory', `${formatSize(memory.resident)} resident, with a budget of ${formatSize(memory.budget)}`],
    ['Downloaded', flow('download')],
    ['Uploaded', flow('upload')],
    ['Requests', inClasses(store.requests), ...dearestPrograms(store)],
    ['Errors', ...errorLines(status)],
    ...guaranteeRows(status),
    ...compositeRows(status),
  ];
}

/** A member is down if its last request went unanswered, or found the bucket or the credentials gone. */
function outageOf({ members, store, pending }: MountStatus): string {
  const down = members.filter(({ health }) => health === 'down').map(({ name }) => name);
  if (down.length === 0) return '';
  const subject =
    down.length === members.length ? 'the store is' : `${down.join(', ')} ${down.length > 1 ? 'are' : 'is'}`;
  const cause = store.lastError ? ` (${store.lastError.message})` : '';
  const waiting = pending.changes > 0 ? `. The journal keeps ${count(pending.changes, 'change')} until it is back` : '';
  return `, but in an outage: ${subject} down${cause}${waiting}`;
}

export function describeMount(mount: SurveyResult): string[] {
  const state = mount.state + ('counters' in mount ? outageOf(mount) : '');
  const title = `${mount.source === undefined ? '' : `${mount.source} on `}${mount.directory}: ${state}`;
  const rows: Row[] =
    'counters' in mount
      ? rowsOf(mount)
      : [['Problem', EXPLANATIONS[mount.state] + (mount.pid === undefined ? '' : ` (pid ${mount.pid})`)]];
  if (mount.logFile) rows.push(['Log', mount.logFile]);
  const linesOf = ([heading, ...lines]: Row) =>
    lines.map((line, index) => `  ${(index === 0 ? heading : '').padEnd(HEADING_WIDTH)}${line}`);
  return [title, ...rows.flatMap(linesOf)];
}
