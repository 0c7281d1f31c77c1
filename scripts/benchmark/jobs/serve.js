// An upload that passes through `bucketmount serve`, with its default options.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { BUCKETMOUNT, start } from '../../../test/support/cli.js';
import { PRODUCT } from '../contenders.js';
import { atMost } from '../targets.js';
import { filesOf } from '../tree.js';
import { bytes, GiB, MiB } from '../units.js';

async function send(url, options, chunks) {
  const sending = request(url, options);
  const [[response]] = await Promise.all([once(sending, 'response'), pipeline(chunks, sending)]);
  const answer = await json(response);
  if (answer.error) throw new Error(answer.error.message);
  return answer;
}

async function uploadThroughServer(trial, tree) {
  const { bucket, scratch } = trial;
  const args = ['serve', bucket.url, '--cache-dir', scratch, ...bucket.args];
  const { child, output, finished } = start(BUCKETMOUNT, args, { timeout: 600_000 });
  try {
    const ended = finished.then(({ stderr }) => Promise.reject(new Error(stderr)));
    while (!/token=.*\n/.test(output.stdout)) await Promise.race([once(child.stdout, 'data'), ended]);
    const [, address, token] = /^(http.*)#token=(.*)/m.exec(output.stdout);
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const post = (route, body) => send(`${address}api/${route}`, { method: 'POST', headers }, [JSON.stringify(body)]);

    const [{ key, content }] = filesOf(tree);
    await trial.time(async () => {
      const { parts, ticket } = await post('uploads/prepare', { path: key, size: tree.size, direct: false });
      await send(
        parts[0].url,
        { method: 'PUT', headers: { 'content-length': tree.size } },
        content.slice(0, tree.size),
      );
      await post('uploads/confirm', { ticket });
    });
    trial.result.peakMemory = 1024 * /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1];
  } finally {
    child.kill('SIGKILL');
  }
  await trial.verifyBucket(tree);
}

export function serveMemoryJobs({ largeFile }) {
  const tree = largeFile(2 * GiB);
  return [
    {
      name: 'serve-upload-memory',
      title: `peak memory of \`serve\` while an upload of ${bytes(tree.size)} passes through it`,
      store: 'distant',
      contenders: [PRODUCT],
      target: atMost('peakMemory', 300 * MiB, bytes),
      run: (trial) => uploadThroughServer(trial, tree),
    },
  ];
}
