// kill -9 of the server at random moments, under real programs. For the long run, 500 in each write mode:
//   SERVER_KILLS=500 npx vitest run server-kills
import { createWriteStream } from 'node:fs';
import fs from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, test } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { mount, scratchDirectory } from '../support/mount.js';
import { MODES } from './model-mounts.js';
import { rescuedBy } from './outside.js';
import { killServer, linesOf, serverOf, statusOf } from './restarts/servers.js';
import { bash, SOURCES, WORKLOADS } from './restarts/workloads.js';
import { seeded } from './seeded.js';

const KILLS = Number(process.env.SERVER_KILLS ?? 8);
const SEED = process.env.SERVER_KILLS_SEED ?? '1';
const IS_LONG = KILLS > 8;
const STORE = process.env.SERVER_KILLS_STORE ?? 'ceph';
const SIZES = IS_LONG ? { FILES: '20', LARGE: String(2 ** 30) } : { FILES: '6', LARGE: String(40 * 2 ** 20) };

async function download({ client, name: Bucket }, prefix) {
  const directory = scratchDirectory('download');
  for (const Key of await client.keys(prefix)) {
    const path = join(directory, Key.slice(prefix.length));
    await fs.mkdir(Key.endsWith('/') ? path : dirname(path), { recursive: true });
    if (!Key.endsWith('/')) await pipeline((await client.sdk.getObject({ Bucket, Key })).Body, createWriteStream(path));
  }
  return directory;
}

/**
 * Every fourth kill or so falls in the recovery from the last. After a kill the queue waits for requests that may
 * still land, so some pauses must be longer than that, and a few long enough for the large upload.
 */
async function killAtRandom(mounted, random, stopped) {
  for (let kills = 0, inRow = 0; kills < KILLS && !stopped(); kills++) {
    const isInRecovery = kills === 1 || (inRow < 3 && random.below(4) === 0);
    inRow = isInRecovery ? inRow + 1 : 0;
    await (isInRecovery ? serverOf(mounted) : fs.statfs(mounted.directory));
    const isCalm = IS_LONG && random.below(60) === 0;
    await sleep(isInRecovery ? random.below(500) : isCalm ? 20_000 : random.below(random.pick([300, 2500])));
    await killServer(mounted);
  }
}

describe.skipIf(!(await available(STORE)))('killing the server at random moments', () => {
  const timeout = 180_000 + KILLS * 10_000;

  test.concurrent.for(MODES)('only pauses programs, $mode', { timeout }, async ({ mode, args }, { expect }) => {
    const env = { ...SIZES, SOURCE: scratchDirectory('source') };
    await bash(SOURCES, env.SOURCE, env);
    const bucket = await createBucket(STORE);
    const mounted = await mount(bucket, { args });
    let isOver = false;
    const rounds = {};

    async function work([name, { run, check }]) {
      for (rounds[name] = 0; rounds[name] === 0 || !isOver; rounds[name]++) {
        const key = `${name}-${rounds[name]}`;
        await fs.mkdir(mounted.path(key));
        await bash(run, mounted.path(key), env);
        await mounted.sync({ timeout });
        const stored = await download(bucket, `${key}/`);
        await bash(check, stored, env);
        await fs.rm(stored, { recursive: true });
        await bash(`rm -r ${key}`, mounted.directory);
      }
    }

    const tasks = [
      killAtRandom(mounted, seeded(`${SEED} ${mode}`), () => isOver),
      ...Object.entries(WORKLOADS).map(work),
    ];
    const outcomes = await Promise.allSettled(tasks.map((task) => task.finally(() => (isOver = true))));
    // git tries a hard link before it renames.
    const isExpected = ({ level, cause, call }) => level === 'info' || cause === 'killed' || call === 'link';
    const complaints = linesOf(mounted).filter((line) => !isExpected(line));
    expect([...outcomes.flatMap(({ reason }) => reason?.message ?? []), ...complaints]).toEqual([]);

    expect((await statusOf(mounted)).restarts).toMatchObject({ count: KILLS, causes: { killed: KILLS } });
    await expect.poll(async () => (await statusOf(mounted)).counters.openFiles, { timeout: 20_000 }).toBe(0);
    await mounted.unmount();
    expect([await bucket.client.keys(), await rescuedBy(mounted)]).toEqual([[], []]);
    if (IS_LONG) console.log(`${KILLS} kills ${mode}; rounds:`, rounds);
  });
});
