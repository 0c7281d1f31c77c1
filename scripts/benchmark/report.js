// Turns outcomes into Markdown tables, for the terminal and the docs alike. An outcome is `{ job, results }`, with the
// results keyed by contender.
import { PRODUCT } from './contenders.js';
import { bestOf } from './targets.js';
import { bytes, count, GiB, MiB, seconds, times } from './units.js';

const finished = (result) => result !== undefined && !result.error && !result.cutOff;
const othersIn = (results) => Object.entries(results).flatMap(([name, result]) => (name === PRODUCT ? [] : [result]));

/** `columns` maps each heading to a function of the row. A column with nothing in it is left out. */
function table(rows, columns) {
  const filled = Object.entries(columns)
    .map(([heading, cell]) => [heading, ...rows.map((row) => cell(row) || '')])
    .filter(([, ...cells]) => cells.some(Boolean));
  const padded = filled.map((cells) => {
    const width = Math.max(...cells.map(({ length }) => length));
    const [heading, ...body] = cells.map((cell) => cell.padEnd(width));
    return [heading, '-'.repeat(width), ...body];
  });
  return padded[0].map((_, line) => `| ${padded.map((cells) => cells[line]).join(' | ')} |`).join('\n');
}

export function duration(result) {
  if (result.error) return 'failed';
  return result.cutOff ? `over ${result.seconds} s` : seconds(result.seconds);
}

export function ratio({ results }) {
  const [ours, best] = [results[PRODUCT], bestOf(othersIn(results))];
  if (!finished(ours) || !best) return '';
  return `${best.cutOff ? 'over ' : ''}${times(best.seconds / ours.seconds)}`;
}

export function verdict({ job: { target }, results }) {
  const ours = results[PRODUCT];
  if (!target || !ours) return '';
  const met = finished(ours) && target.met(ours, othersIn(results));
  if (met === undefined) return '';
  return met ? 'met' : '**missed**';
}

const shown = (result, field, format) => result?.[field] !== undefined && format(result[field]);

function costColumns(resultOf) {
  const column = (field, format) => (row) => shown(resultOf(row), field, format);
  return {
    Requests: column('requests', count),
    'In vain': column('vainRequests', count),
    Fetched: column('bytesFetched', bytes),
    'Fetched in vain': column('vainBytes', bytes),
    'Peak memory': column('peakMemory', bytes),
  };
}

function comparisonColumns(outcomes) {
  const names = new Set(outcomes.flatMap(({ results }) => Object.keys(results)));
  const timeColumns = [...names].map((name) => [name, ({ results }) => results[name] && duration(results[name])]);
  return { Job: ({ job }) => job.title, ...Object.fromEntries(timeColumns), 'Speed-up': ratio };
}

function comparisonTable(outcomes) {
  return table(outcomes, { ...comparisonColumns(outcomes), Target: ({ job }) => job.target?.text, Result: verdict });
}

function detailTable(outcomes) {
  const rows = outcomes.flatMap(({ job, results }) =>
    Object.entries(results).map(([name, result], i) => ({ job, name, result, title: i === 0 && job.title })),
  );
  const perByte = (format) => (row) =>
    row.job.bytesMoved && finished(row.result) && format(row.job.bytesMoved, row.result);
  return table(rows, {
    Job: ({ title }) => title,
    Client: ({ name }) => name,
    Time: ({ result }) => duration(result),
    'MiB/s': perByte((moved, result) => count(Math.round(moved / MiB / result.seconds))),
    'CPU per GiB': perByte((moved, result) => seconds(result.cpuSeconds / (moved / GiB))),
    ...costColumns(({ result }) => result),
  });
}

/** A measure with no product in it has one other contender. */
const productResult = ({ results }) => results[PRODUCT] ?? Object.values(results)[0];

const MEASURE_COLUMNS = {
  Measure: ({ job }) => job.title,
  Measured: (outcome) => {
    const [result, { field, format }] = [productResult(outcome), outcome.job.target];
    return finished(result) ? format(result[field]) : duration(result);
  },
};

function limitTable(outcomes) {
  return table(outcomes, {
    ...MEASURE_COLUMNS,
    Target: ({ job }) => job.target.text,
    Result: verdict,
    Time: (outcome) => duration(productResult(outcome)),
    ...costColumns(productResult),
  });
}

/** Whether a group's jobs each measure one figure of the product, and compare it with no other contender. */
const isMeasure = ([{ job }]) => Boolean(job.target?.field);

function byGroup(outcomes, render) {
  const groups = new Set(outcomes.map(({ job }) => job.group));
  return Object.fromEntries(
    [...groups].map((name) => [name, render(outcomes.filter(({ job }) => job.group === name))]),
  );
}

/** The terminal's tables for each group of jobs, by its name: every figure, and the targets. */
export function tablesByGroup(outcomes) {
  return byGroup(outcomes, (own) =>
    isMeasure(own) ? limitTable(own) : `${comparisonTable(own)}\n\n${detailTable(own)}`,
  );
}

/** The published table for each group of jobs, by its name: the main figures, and no targets. */
export function summariesByGroup(outcomes) {
  const [ours, theirs] = [productResult, ({ results }) => bestOf(othersIn(results))].map(costColumns);
  const paired = (column) => (outcome) => [ours, theirs].flatMap((cost) => cost[column](outcome) || []).join(' / ');
  const costs = {
    Requests: paired('Requests'),
    Wasted: (outcome) => productResult(outcome)?.vainRequests > 0 && ours['In vain'](outcome),
    'Peak memory': paired('Peak memory'),
  };
  return byGroup(outcomes, (own) =>
    table(own, isMeasure(own) ? MEASURE_COLUMNS : { ...comparisonColumns(own), ...costs }),
  );
}

/** One line for a trial that has just ended. */
export function progressLine(job, contender, result) {
  const kinds = Object.entries(result.kinds ?? {}).map(([kind, number]) => `${number} ${kind}`);
  const notes =
    result.error ??
    [shown(result, 'cpuSeconds', (cpu) => `${seconds(cpu)} of CPU`), ...kinds].filter(Boolean).join(', ');
  return `${job.name.padEnd(17)} ${contender.name.padEnd(11)} ${duration(result).padStart(9)}  ${notes}`;
}
