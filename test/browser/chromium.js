// Debian's Chromium, which can reach nothing but loopback, and the servers whose pages it opens.
import { existsSync } from 'node:fs';
import { buildWeb } from '../../scripts/build-web.js';
import { BUCKETMOUNT, signal, start } from '../support/cli.js';

const PROGRAM = '/usr/bin/chromium';
const LIFETIME = 30 * 60_000;

/**
 * This list replaces Playwright's, so it repeats those of its entries that matter here. The address bar's pop-ups are
 * pages of their own, which cost a second of CPU for each window.
 */
const UNWANTED_FEATURES = [
  ...['AvoidUnnecessaryBeforeUnloadCheckSync', 'DestroyProfileOnBrowserClose', 'HttpsUpgrades', 'PaintHolding'],
  ...[
    'AimEnabled',
    'LensOverlay',
    'MediaRouter',
    'NetworkTimeServiceQuerying',
    'OptimizationHints',
    'PreconnectToSearch',
  ],
  ...['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup', 'SpareRendererForSitePerProcess'],
];

/** Beside Playwright's own, which turn off sync, extensions and first-run checks. */
const FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  `--disable-features=${UNWANTED_FEATURES.join()}`,
  '--no-pings',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  // Emulating a GPU costs several times what drawing without one does.
  '--disable-gpu',
  '--in-process-gpu',
];

/** For `describe.skipIf`. With CI=true it fails instead. */
export function hasChromium() {
  if (existsSync(PROGRAM)) return true;
  if (process.env.CI === 'true') throw new Error(`${PROGRAM} is not installed`);
  console.warn(`Skipping tests because ${PROGRAM} is not installed`);
  return false;
}

export async function launchChromium() {
  const { chromium } = await import('playwright-core');
  return chromium.launch({ executablePath: PROGRAM, args: FLAGS });
}

/** Runs a program until it prints a link on a line of its own. Gives `{ link, origin, stop }`. */
export async function startSite(program, args, env) {
  buildWeb();
  const { child, output, finished } = start(program, args, { env, timeout: LIFETIME });
  const link = await new Promise((resolve, reject) => {
    child.stdout.on('data', () => {
      const [found] = /^http:\S+(?=\n)/m.exec(output.stdout) ?? [];
      if (found) resolve(found);
    });
    finished.then(({ stderr }) => reject(new Error(`${program} ended\n${stderr}`)), reject);
  });
  async function stop() {
    signal(child.pid, 'SIGTERM');
    await finished;
  }
  return { link, origin: new URL(link).origin, stop };
}

export const serve = (args, env) => startSite(BUCKETMOUNT, ['serve', ...args], env);
