// Rewrites the blocks between `<!-- bench:NAME -->` and `<!-- /bench -->` in docs/performance.md and scorecard.md, and
// redraws the chart.
import { readFile, writeFile } from 'node:fs/promises';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { drawChart } from './chart.js';
import { summariesByGroup } from './report.js';
import { bytes } from './units.js';

const PAGE = fileURLToPath(new URL('../../docs/performance.md', import.meta.url));
const SCORECARD = fileURLToPath(new URL('scorecard.md', import.meta.url));
const CHART = fileURLToPath(new URL('../../docs/performance.svg', import.meta.url));

function describeSetup(contenders, { cap, repeat }) {
  const code = (flags) => (flags.length > 0 ? `\`${flags.join(' ')}\`` : 'none');
  const rows = contenders
    .filter(({ version }) => version)
    .flatMap(({ name, version, flags, tuning }) => [
      `| ${name} ${version()} | every job | ${code(flags)} |`,
      ...Object.entries(tuning).map(([load, added]) => `| | ${load} | ${code(added)} |`),
    ]);
  return [
    `Measured on ${new Date().toISOString().slice(0, 10)}, with ${os.availableParallelism()} cores`,
    `(${os.cpus()[0].model}), ${bytes(os.totalmem())} of memory, Linux ${/^[\d.]+/.exec(os.release())} and Node`,
    `${process.versions.node}, as ${process.getuid() === 0 ? 'root' : 'an ordinary user'}.`,
    `Each figure is ${repeat > 1 ? `the median of up to ${repeat} runs` : 'from one run'}. Peers were cut off after ${cap} s.`,
    '',
    '| Mount | Load | Flags |',
    '| - | - | - |',
    ...rows,
  ].join('\n');
}

const markersOf = (name) => new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');

async function rewrite(name, block) {
  for (const path of [PAGE, SCORECARD]) {
    const before = await readFile(path, 'utf8');
    if (!markersOf(name).test(before)) continue;
    const page = before.replace(markersOf(name), (_, open, close) => `${open}\n\n${block}\n\n${close}`);
    return writeFile(path, await format(page, { ...(await resolveConfig(path)), filepath: path }));
  }
  throw new Error(`Neither ${PAGE} nor ${SCORECARD} has a <!-- bench:${name} --> block`);
}

export async function publish(outcomes, contenders, options) {
  for (const [group, table] of Object.entries(summariesByGroup(outcomes))) await rewrite(group, table);
  const speed = outcomes.filter(({ job }) => job.group === 'speed');
  if (speed.length === 0) return;
  await rewrite('setup', describeSetup(contenders, options));
  await writeFile(CHART, drawChart(speed));
}
