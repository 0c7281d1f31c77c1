// Rewrites the blocks between `<!-- bench:NAME -->` and `<!-- /bench -->` in docs/performance.md and scorecard.md, and
// redraws the chart.
import { readFile, writeFile } from 'node:fs/promises';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { drawChart } from './chart.js';
import { highlights, summariesByGroup } from './report.js';
import { bytes } from './units.js';

const PAGE = fileURLToPath(new URL('../../docs/performance.md', import.meta.url));
const SCORECARD = fileURLToPath(new URL('scorecard.md', import.meta.url));
const CHART = fileURLToPath(new URL('../../docs/performance.svg', import.meta.url));

function describeSetup(contenders, { cap, repeat }) {
  const code = (flags) => (flags.length > 0 ? `\`${flags.join(' ')}\`` : 'none');
  const rows = contenders
    .filter(({ command }) => command)
    .flatMap(({ name, version, flags, tuning }) => [
      `| ${name} ${version()} | every job | ${code(flags)} |`,
      ...Object.entries(tuning).map(([load, added]) => `| | ${load} | ${code(added)} |`),
    ]);
  return [
    `Measured on ${new Date().toISOString().slice(0, 10)}, with ${os.availableParallelism()} cores`,
    `(${os.cpus()[0].model}), ${bytes(os.totalmem())} of memory, Linux ${/^[\d.]+/.exec(os.release())} and Node`,
    `${process.versions.node}, as ${process.getuid() === 0 ? 'root' : 'an ordinary user'}.`,
    `Each figure is ${repeat > 1 ? `the median of ${repeat} runs` : 'from one run'}. Peers were cut off after ${cap} s.`,
    '',
    '| Mount | Load | Flags |',
    '| - | - | - |',
    ...rows,
  ].join('\n');
}

async function rewrite(path, blocks) {
  let page = await readFile(path, 'utf8');
  for (const [name, block] of Object.entries(blocks)) {
    const markers = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');
    if (!markers.test(page)) throw new Error(`${path} has no <!-- bench:${name} --> block`);
    page = page.replace(markers, (_, open, close) => `${open}\n\n${block}\n\n${close}`);
  }
  await writeFile(path, await format(page, { ...(await resolveConfig(path)), filepath: path }));
}

export async function publish(outcomes, contenders, options) {
  const { speed, copy, ...internal } = summariesByGroup(outcomes);
  await rewrite(PAGE, {
    speed,
    copy,
    highlights: highlights(outcomes),
    chart: '![The times of the table below, as bars](performance.svg)',
    setup: describeSetup(contenders, options),
  });
  await rewrite(SCORECARD, internal);
  await writeFile(CHART, drawChart(outcomes.filter(({ job }) => job.group === 'speed')));
}
