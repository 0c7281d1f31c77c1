// Draws the comparison as an SVG bar chart. Each job has its own scale, since their times differ a hundredfold.
import { escapeXml } from '../../test/support/model-s3/replies.js';
import { MOUNTS, PRODUCT } from './contenders.js';
import { duration, ratio } from './report.js';

const COLOURS = ['#0b69c7', '#5b6470', '#7d8794', '#9ba4af', '#b9c0c9'];
const [WIDTH, MARGIN, BAR_LEFT, BAR_SPAN] = [760, 20, 120, 540];
const [HEADER, TITLE_HEIGHT, ROW_HEIGHT, BAR_HEIGHT, GAP] = [48, 22, 16, 12, 14];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;

function bar(name, result, longest, top) {
  const length = result.error ? 0 : Math.max(1, Math.round((result.seconds / longest) * BAR_SPAN));
  const [baseline, weight] = [top + BAR_HEIGHT - 2, name === PRODUCT ? 'font-weight="bold"' : ''];
  return [
    text(BAR_LEFT - 8, baseline, name, `text-anchor="end" ${weight}`),
    `<rect x="${BAR_LEFT}" y="${top}" width="${length}" height="${BAR_HEIGHT}" fill="${COLOURS[MOUNTS.indexOf(name)]}"/>`,
    text(BAR_LEFT + length + 6, baseline, duration(result), weight),
  ];
}

export function drawChart(outcomes) {
  const shapes = [
    text(MARGIN, 28, 'Time on a cold mount: shorter is better. Each job has its own scale.', 'font-size="14"'),
  ];
  let top = HEADER;
  for (const outcome of outcomes) {
    const results = Object.entries(outcome.results);
    const longest = Math.max(...results.map(([, { seconds = 0 }]) => seconds));
    const speedUp = ratio(outcome);
    shapes.push(text(MARGIN, top + 14, outcome.job.title.replaceAll('`', ''), 'font-size="13" font-weight="bold"'));
    if (speedUp) shapes.push(text(WIDTH - MARGIN, top + 14, `speed-up ${speedUp}`, 'font-size="13" text-anchor="end"'));
    top += TITLE_HEIGHT;
    shapes.push(...results.flatMap(([name, result], row) => bar(name, result, longest, top + row * ROW_HEIGHT)));
    top += results.length * ROW_HEIGHT + GAP;
  }
  const frame = `width="${WIDTH}" height="${top}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${frame} viewBox="0 0 ${WIDTH} ${top}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<rect ${frame} fill="#fff"/>`,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
