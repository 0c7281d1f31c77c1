// Stores files through a real mount over a slow link, and judges the figures. scripts/slow-link runs it in a namespace.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ModelS3 } from '../test/support/model-s3/index.js';
import { cleanUp, mount } from '../test/support/mount.js';
import { createShapedLink } from '../test/support/shaped-link.js';

const MOST = { timeRatio: 1.25, sentTwice: 0.05 };
const DIRECTORIES = 1000;

const text = (value) => ({ type: 'string', default: value });
const { values: options } = parseArgs({
  options: {
    megabits: text('2'),
    'round-trip': text('300'),
    files: text('20'),
    kib: text('2048'),
    timeout: text('60s'),
    json: { type: 'boolean' },
  },
});
const secondsSince = (start) => (performance.now() - start) / 1000;
const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

/** The model S3 listens on loopback, so its far end of the link forwards to it. */
async function storeBeyond(link) {
  const s3 = await new ModelS3().listen();
  const forwarder = net.createServer({ noDelay: true }, (socket) => {
    const onward = net.connect({ host: '127.0.0.1', port: new URL(s3.endpoint).port, noDelay: true });
    socket.pipe(onward).pipe(socket);
    socket.on('error', () => onward.destroy());
    onward.on('error', () => socket.destroy());
  });
  await once(forwarder.listen(0, link.listenOn), 'listening');
  return { s3, endpoint: `http://${link.host}:${forwarder.address().port}` };
}

/** Lists one directory that is not yet cached after another, out of order so that none is prefetched. */
async function browse(mounted, isOver, pause) {
  const seconds = [];
  for (let index = DIRECTORIES - 1; index >= 0 && !isOver(); index--) {
    const start = performance.now();
    const names = await fs.readdir(mounted.path('browsed', String(index)));
    if (names.join() !== 'entry') throw new Error(`a listing gave [${names}]`);
    seconds.push(secondsSince(start));
    await sleep(pause);
  }
  return seconds;
}

async function holds(s3, name, bytes) {
  const reply = await fetch(`${s3.endpoint}/bucket/${name}`);
  return bytes.equals(Buffer.from(await reply.arrayBuffer()));
}

async function measure() {
  const megabits = Number(options.megabits);
  const link = createShapedLink({ megabits, roundTrip: Number(options['round-trip']) });
  const { s3, endpoint } = await storeBeyond(link);
  s3.createBucket('bucket');
  s3.seed(
    'bucket',
    Array.from({ length: DIRECTORIES }, (_, index) => `browsed/${index}/entry`),
    1,
  );
  const env = {
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_EC2_METADATA_DISABLED: 'true',
    NO_PROXY: '*',
    no_proxy: '*',
  };
  const args = ['--endpoint', endpoint, '--region', 'us-east-1', '--write-back', '--timeout', options.timeout];
  const mounted = await mount({ url: 's3://bucket', args, env });

  const files = Array.from({ length: Number(options.files) }, () => randomBytes(Number(options.kib) * 1024));
  const bytes = total(files.map(({ length }) => length));
  const linkSeconds = (bytes * 8) / (megabits * 1e6);
  const start = performance.now();
  let seconds;
  for (const [index, file] of files.entries()) await fs.writeFile(mounted.path(`file-${index}`), file);
  const [listings] = await Promise.all([
    browse(mounted, () => seconds !== undefined, linkSeconds * 20),
    mounted.sync({ timeout: 60_000 + Math.ceil(linkSeconds * 3000) }).finally(() => (seconds = secondsSince(start))),
  ]);

  const uploads = s3.requests.filter(({ method }) => method === 'PUT');
  const intact = await Promise.all(files.map((file, index) => holds(s3, `file-${index}`, file)));
  return {
    files: files.length,
    stored: intact.filter(Boolean).length,
    seconds,
    linkSeconds,
    timeRatio: seconds / linkSeconds,
    uploads: uploads.length,
    uploadedTwice: total(uploads.map(({ bytesUp }) => bytesUp)) / bytes - 1,
    sentTwice: link.bytesSent() / bytes - 1,
    listings: listings.length,
    slowestListing: Math.max(...listings),
  };
}

function report(found) {
  const percent = (share) => `${(share * 100).toFixed(1)}%`;
  const met = found.stored === found.files && Object.entries(MOST).every(([name, most]) => found[name] <= most);
  console.log(`stored      ${found.stored} of ${found.files} files, in ${found.uploads} requests
time        ${found.seconds.toFixed(1)} s, ${found.timeRatio.toFixed(2)} times the link's ${found.linkSeconds.toFixed(1)} s (at most ${MOST.timeRatio})
sent twice  ${percent(found.sentTwice)}, with HTTP heads and TCP's retransmissions (at most ${percent(MOST.sentTwice)})
ls          ${found.listings} new directories, the slowest in ${found.slowestListing.toFixed(1)} s
${met ? 'met' : 'MISSED'}`);
  return met;
}

const found = await measure().finally(cleanUp);
if (options.json) console.log(JSON.stringify(found));
process.exit(options.json || report(found) ? 0 : 1);
