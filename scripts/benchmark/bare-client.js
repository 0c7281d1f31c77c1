// A baseline client of the model S3: plain sockets, one reused buffer each, no signing and no file system.
import { connect } from 'node:net';
import { elements, tag } from '../../test/support/model-s3/replies.js';
import { filesOf } from './tree.js';
import { MiB } from './units.js';

const CONNECTIONS = 8;
const PART = 8 * MiB;
const buffers = Array.from({ length: CONNECTIONS }, () => Buffer.alloc(MiB));

export class Connection {
  #socket;
  #reply;

  constructor(endpoint, buffer) {
    const { hostname: host, port } = new URL(endpoint);
    const callback = (length) => void this.#receive(buffer.subarray(0, length));
    this.#socket = connect({ host, port: Number(port), noDelay: true, onread: { buffer, callback } });
    this.#socket.on('error', (error) => this.#reply?.reject(error));
  }

  request(line, { headers = '', body = [], onData }) {
    return new Promise((resolve, reject) => {
      this.#reply = { resolve, reject, onData, hasBody: !line.startsWith('HEAD') };
      const length = body.reduce((sum, chunk) => sum + chunk.length, 0);
      this.#socket.write(`${line} HTTP/1.1\r\nhost: model\r\ncontent-length: ${length}\r\n${headers}\r\n`);
      for (const chunk of body) this.#socket.write(chunk);
    });
  }

  close() {
    this.#socket.destroy();
  }

  // On loopback a response's headers arrive in one chunk.
  #receive(bytes) {
    const reply = this.#reply;
    if (reply.remaining === undefined) {
      const bodyStart = bytes.indexOf('\r\n\r\n') + 4;
      const head = bytes.toString('latin1', 0, bodyStart);
      if (!head.startsWith('HTTP/1.1 2')) return reply.reject(new Error(`The model answered ${bytes}`));
      reply.remaining = reply.hasBody ? Number(/content-length: (\d+)/i.exec(head)[1]) : 0;
      bytes = bytes.subarray(bodyStart);
    }
    reply.onData?.(bytes);
    reply.remaining -= bytes.length;
    if (reply.remaining === 0) reply.resolve();
  }
}

/** Runs `transfer` on the tree's only file, in parts over open connections. Returns the CPU seconds used. */
async function withConnections({ endpoint, name }, tree, transfer) {
  const before = process.cpuUsage();
  const [{ key, content }] = filesOf(tree);
  const connections = buffers.map((buffer) => new Connection(endpoint, buffer));
  const parts = Array.from({ length: Math.ceil(content.size / PART) }, (_, i) => ({
    number: i + 1,
    start: i * PART,
    end: Math.min(content.size, (i + 1) * PART),
  }));
  const queue = parts.values();
  const drain = async (connection, move) => {
    for (const part of queue) await move(connection, part);
  };
  const eachPart = (move) => Promise.all(connections.map((connection) => drain(connection, move)));

  await transfer({ path: `/${name}/${key}`, content, parts, eachPart, control: connections[0] });
  for (const connection of connections) connection.close();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

export const bareRead = (bucket, tree) =>
  withConnections(bucket, tree, ({ path, content, eachPart }) =>
    eachPart(async (connection, { start, end }) => {
      let [offset, intact] = [start, true];
      const onData = (bytes) => {
        intact &&= content.holds(bytes, offset);
        offset += bytes.length;
      };
      await connection.request(`GET ${path}`, { headers: `range: bytes=${start}-${end - 1}\r\n`, onData });
      if (!intact || offset !== end) throw new Error(`Wrong bytes after ${start} of ${path}`);
    }),
  );

export const bareWrite = (bucket, tree) =>
  withConnections(bucket, tree, async ({ path, content, parts, eachPart, control }) => {
    let started = '';
    await control.request(`POST ${path}?uploads`, { onData: (bytes) => (started += bytes) });
    const upload = `${path}?uploadId=${elements(started, 'UploadId')[0]}`;
    await eachPart((connection, { number, start, end }) =>
      connection.request(`PUT ${upload}&partNumber=${number}`, { body: [...content.slice(start, end)] }),
    );
    const list = tag('CompleteMultipartUpload', ...parts.map(({ number }) => tag('Part', tag('PartNumber', number))));
    await control.request(`POST ${upload}`, { body: [Buffer.from(list)] });
  });
