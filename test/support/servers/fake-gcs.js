// An emulator of Google Cloud Storage. It checks no credentials, and of the conditions only those on uploads.
import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { freePort, run, TOOLS, waitForHttp, which } from './tools.js';

export const isInstalled = () => which('fake-gcs-server') !== undefined;

export function install() {
  if (!which('go')) throw new Error('fake-gcs-server is built with Go: install a current one from https://go.dev/dl');
  // With fewer garbage collections, the compiler needs about a quarter less CPU.
  const env = { GOBIN: join(TOOLS, 'bin'), GOGC: '400' };
  run('go', ['install', 'github.com/fsouza/fake-gcs-server@v1.56.1'], { env });
}

export async function start({ launch }) {
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const address = ['-scheme', 'http', '-host', '127.0.0.1', '-port', port, '-external-url', endpoint];
  launch(which('fake-gcs-server'), [...address, '-backend', 'memory', '-log-level', 'error']);
  await waitForHttp(`${endpoint}/_internal/healthcheck`);
  return { endpoint };
}

export async function createBucket({ endpoint }, name) {
  /** Undefined for a 404. */
  async function send(path, init) {
    const reply = await fetch(endpoint + path, init);
    const body = Buffer.from(await reply.arrayBuffer());
    if (!reply.ok && reply.status !== 404) throw new Error(`${path} gave ${reply.status}: ${body}`);
    return reply.ok ? body : undefined;
  }
  const objects = `/storage/v1/b/${name}/o`;
  const pathOf = (key) => `${objects}/${encodeURIComponent(key)}`;

  const client = {
    async put(key, bytes, details = {}) {
      const boundary = crypto.randomUUID();
      const part = (type) => `\r\n--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
      const opening = part('application/json') + JSON.stringify({ ...details, name: key });
      await send(`/upload${objects}?uploadType=multipart`, {
        method: 'POST',
        headers: { 'content-type': `multipart/related; boundary=${boundary}` },
        body: new Blob([
          opening,
          part(details.contentType ?? 'application/octet-stream'),
          bytes,
          `\r\n--${boundary}--`,
        ]),
      });
    },
    get: (key) => storedBytes(`${endpoint}${pathOf(key)}?alt=media`),
    async head(key) {
      const resource = JSON.parse((await send(pathOf(key))) ?? 'null');
      return resource ? { ...resource, size: Number(resource.size), metadata: resource.metadata ?? {} } : undefined;
    },
    async keys(prefix = '') {
      const keys = [];
      for (let pageToken = ''; pageToken !== undefined;) {
        const page = JSON.parse(await send(`${objects}?${new URLSearchParams({ prefix, pageToken })}`));
        keys.push(...(page.items ?? []).map((item) => item.name));
        pageToken = page.nextPageToken;
      }
      return keys;
    },
    delete: (key) => send(pathOf(key), { method: 'DELETE' }),
  };

  await send('/storage/v1/b', { method: 'POST', body: JSON.stringify({ name }) });
  const options = { endpoint, anonymous: true };
  return { url: `gs://${name}`, args: ['--endpoint', endpoint, '--anonymous'], env: {}, options, client };
}

/** `fetch` would inflate an object that is stored with gzip. */
async function storedBytes(url) {
  const [reply] = await once(get(url, { headers: { 'accept-encoding': 'gzip' } }), 'response');
  const body = await buffer(reply);
  if (reply.statusCode === 404) return undefined;
  if (reply.statusCode !== 200) throw new Error(`${url} gave ${reply.statusCode}: ${body}`);
  return body;
}
