// The app of `bucketmount serve` in Chromium, on one long folder.
import { launchChromium, serve } from '../../../test/browser/chromium.js';
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { keysOf } from '../tree.js';
import { count, milliseconds, seconds } from '../units.js';

const FRAMES = 600;
/** Three rows a frame, which is 180 rows a second. */
const PIXELS_PER_FRAME = 132;
/** A frame takes 16.7 ms at 60 Hz, and twice that if it is late. */
const ON_TIME_MS = 20;

const rowOf = (page, key) => page.locator(`.bm-name[title="${key}"]`);

/** Times the link from a cold cache to the first row, and then runs `work` on the page. */
async function openFolder(trial, tree, work) {
  await trial.bucket.seed(tree);
  const keys = [...keysOf(tree)];
  const site = await serve([trial.bucket.url, ...trial.bucket.args]);
  let browser;
  try {
    browser = await launchChromium();
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
    // A user's browser is already running. This loads nothing of the app.
    await page.goto(`${site.origin}/none`);
    // Playwright's own waiting looks only every half second in the end.
    const hasRow = (key) => document.querySelector(`.bm-name[title="${key}"]`);
    await trial.time(async () => {
      await page.goto(`${site.link}&path=${tree.root}/`, { waitUntil: 'commit' });
      await page.waitForFunction(hasRow, keys[0]);
    });
    await work?.(page, keys);
  } finally {
    await browser?.close();
    await site.stop();
  }
}

/** Runs in the page. Scrolls down until every page is loaded, then back up at a steady pace, and times those frames. */
async function scroll(list, { frames, pixels }) {
  const nextFrame = () => new Promise(requestAnimationFrame);
  while (list.getAttribute('aria-rowcount') === '-1') {
    if (document.querySelector('[role=alert]')) throw new Error(document.querySelector('[role=alert]').textContent);
    list.scrollTop = list.scrollHeight;
    await nextFrame();
  }
  list.scrollTop = list.scrollHeight;
  const durations = [];
  for (let last = await nextFrame(); durations.length < frames;) {
    list.scrollTop -= pixels;
    const now = await nextFrame();
    durations.push(now - last);
    last = now;
  }
  return durations;
}

function timeFrames(trial, tree) {
  return openFolder(trial, tree, async (page, keys) => {
    const list = page.getByRole('grid');
    const durations = await list.evaluate(scroll, { frames: FRAMES, pixels: PIXELS_PER_FRAME });
    trial.result.p95 = durations.sort((a, b) => a - b)[Math.ceil(FRAMES * 0.95) - 1];
    const rows = (await list.getAttribute('aria-rowcount')) - 1;
    if (rows !== keys.length) throw new Error(`The list has ${rows} of ${keys.length} files`);
    await list.press('End');
    await rowOf(page, keys.at(-1)).waitFor();
  });
}

export function fileManagerJobs({ smallFiles }) {
  const tree = smallFiles(100_000);
  return [
    {
      name: 'web-first-rows',
      title: `from opening the link to the first rows of a folder of ${count(tree.files)} files`,
      target: atMost('seconds', 1, seconds),
      run: (trial) => openFolder(trial, tree),
    },
    {
      name: 'web-scroll',
      title: `a frame while scrolling, with all ${count(tree.files)} files loaded, 95th percentile`,
      target: atMost('p95', ON_TIME_MS, milliseconds),
      run: (trial) => timeFrames(trial, tree),
    },
  ].map((job) => ({ store: 'distant', contenders: [PRODUCT], ...job }));
}
