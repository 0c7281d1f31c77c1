// The app and the example in Chromium, on MinIO. The suites are in one run so that they share the browser.
import { describe } from 'vitest';
import { available } from '../support/buckets.js';
import { hasChromium } from './chromium.js';
import { useRig } from './rig.js';
import { accessibility } from './suites/accessibility.js';
import { app } from './suites/app.js';
import { browsing } from './suites/browsing.js';
import { changes } from './suites/changes.js';
import { example } from './suites/example.js';
import { previews } from './suites/previews.js';
import { uploads } from './suites/uploads.js';

describe.skipIf(!hasChromium() || !(await available('minio')))('in a browser', { timeout: 180_000 }, () => {
  useRig();
  for (const suite of [browsing, uploads, changes, previews, accessibility, app, example]) describe(suite.name, suite);
});
