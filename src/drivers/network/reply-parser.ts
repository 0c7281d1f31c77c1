// Parses one HTTP/1.1 reply as its bytes arrive. Body bytes are passed on in place, never copied.
import { isUtf8 } from 'node:buffer';
import { KiB } from '../../support/units.js';
import type { Sink } from '../../store/driver.js';

export interface ReplyHead {
  status: number;
  /** Names are in lower case, and the values of a repeated one are joined with commas. */
  headers: Map<string, string>;
  /** The header names as the server spelled them. */
  rawNames?: string[];
}

export class ProtocolError extends Error {}

type State = 'head' | 'sized' | 'until-close' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailer' | 'done';

const MAX_HEAD_SIZE = 64 * KiB;
const NOTHING = Buffer.alloc(0);
const PROTOCOL = 'HTTP/1.';
const STRAY_BREAK = /\r[^\n]|(?<!\r)\n|\0/;

/** Names are not held to HTTP's token rule, because stores echo whatever a writer called its metadata. */
function parseField(line: string): [name: string, value: string] {
  const colon = line.indexOf(':');
  const name = line.slice(0, colon);
  // `Content-Length : 5` must not pass for an unknown header, which would leave the body unframed.
  if (colon < 1 || name !== name.trim()) throw new ProtocolError('its reply has a malformed header');
  let [start, end] = [colon + 1, line.length];
  while (line[start] === ' ' || line[start] === '\t') start++;
  while (end > start && (line[end - 1] === ' ' || line[end - 1] === '\t')) end--;
  return [name, line.slice(start, end)];
}

function parseHead(text: string): ReplyHead & { persistent: boolean } {
  const [statusLine = '', ...lines] = text.split(/\r\n(?![ \t])/);
  const [, minorVersion, status] = /^HTTP\/1\.([01]) ([1-9]\d\d)( |$)/.exec(statusLine) ?? [];
  if (!status || statusLine.includes('\n')) throw new ProtocolError('its reply is not HTTP');
  const headers = new Map<string, string>();
  const rawNames: string[] = [];
  for (const line of lines) {
    const [rawName, value] = parseField(line.replace(/\r\n[ \t]+/g, ' '));
    const name = rawName.toLowerCase();
    rawNames.push(rawName);
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  const persistent = minorVersion === '1' && !/\bclose\b/i.test(headers.get('connection') ?? '');
  return { status: Number(status), headers, rawNames, persistent };
}

export class ReplyParser {
  /** Whether the connection can carry another request once this reply is done. */
  reusable = false;
  /** The last piece of the body that the sink was given. */
  lastChunk: Buffer = NOTHING;
  private state: State = 'head';
  /** Of the body, or of the present chunk. */
  private remaining = 0;
  /** The start of a head or line whose end has yet to arrive. */
  private held = NOTHING;
  /** Bytes of heads and framing since the last of the body. Interim replies and trailers could go on for ever. */
  private overhead = 0;
  private sink: Sink = () => undefined;

  constructor(
    private readonly method: string,
    /** Says where the body goes. */
    private readonly onHead: (head: ReplyHead) => Sink,
  ) {}

  get done(): boolean {
    return this.state === 'done';
  }

  /** How many of the next bytes are sure to be body. */
  get bodyAhead(): number {
    return this.state === 'sized' || this.state === 'chunk' ? this.remaining : 0;
  }

  /** The bytes need stay valid only until this returns. */
  push(bytes: Buffer): void {
    let rest = bytes;
    while (rest.length > 0 && this.state !== 'done') rest = this.consume(rest);
    if (rest.length > 0) this.reusable = false;
  }

  /** The server has closed the connection, which ends a body that has no other framing. */
  end(): void {
    if (this.state === 'until-close') this.state = 'done';
  }

  /** Returns the bytes that it did not consume. */
  private consume(bytes: Buffer): Buffer {
    if (this.state === 'head') return this.readUntil('\r\n\r\n', bytes, (text) => this.beginBody(text));
    if (this.state !== 'sized' && this.state !== 'chunk' && this.state !== 'until-close') {
      return this.readUntil('\r\n', bytes, (line) => this.readChunkFraming(line));
    }
    const taken = Math.min(bytes.length, this.remaining);
    this.lastChunk = taken === bytes.length ? bytes : bytes.subarray(0, taken);
    this.sink(this.lastChunk);
    this.remaining -= taken;
    this.overhead = 0;
    if (this.remaining === 0) this.state = this.state === 'chunk' ? 'chunk-end' : 'done';
    return taken === bytes.length ? NOTHING : bytes.subarray(taken);
  }

  private readUntil(delimiter: string, arrived: Buffer, use: (text: string) => void): Buffer {
    const bytes = this.held.length > 0 ? Buffer.concat([this.held, arrived]) : arrived;
    const end = bytes.indexOf(delimiter, 0, 'latin1');
    const length = end < 0 ? bytes.length : end + delimiter.length;
    if (this.overhead + length > MAX_HEAD_SIZE) throw new ProtocolError('its reply has too long a header');
    // These are checked before the delimiter comes, since a peer that fails them may never send one.
    if (this.state === 'head' && !PROTOCOL.startsWith(bytes.toString('latin1', 0, PROTOCOL.length))) {
      throw new ProtocolError('its reply is not HTTP');
    }
    if (STRAY_BREAK.test(bytes.toString('latin1', 0, length))) {
      throw new ProtocolError('its reply has a malformed line');
    }
    this.held = end < 0 ? Buffer.from(bytes) : NOTHING;
    if (end < 0) return NOTHING;
    this.overhead += length;
    // Requests are signed and sent as UTF-8, so reading it here lets a header that another program set go back intact.
    const text = bytes.subarray(0, end);
    use(text.toString(isUtf8(text) ? 'utf8' : 'latin1'));
    return bytes.subarray(length);
  }

  private beginBody(text: string): void {
    const { persistent, ...head } = parseHead(text);
    const { status, headers } = head;
    if (status === 101) throw new ProtocolError('it switched to another protocol');
    if (status < 200) return;
    const [coding, length] = [headers.get('transfer-encoding'), headers.get('content-length')];
    this.reusable = persistent;

    if (this.method === 'CONNECT') {
      [this.state, this.reusable] = ['done', true];
    } else if (this.method === 'HEAD' || status === 204 || status === 304) {
      this.state = 'done';
    } else if (coding !== undefined) {
      if (coding.toLowerCase() !== 'chunked') throw new ProtocolError('its reply has an unknown transfer coding');
      if (length !== undefined) throw new ProtocolError('its reply has both a length and chunks');
      this.state = 'chunk-size';
    } else if (length !== undefined) {
      const [, digits] = /^(\d{1,15})(, ?\1)*$/.exec(length) ?? [];
      if (!digits) throw new ProtocolError('its reply has a malformed length');
      this.remaining = Number(digits);
      this.state = this.remaining > 0 ? 'sized' : 'done';
    } else {
      [this.state, this.remaining, this.reusable] = ['until-close', Infinity, false];
    }
    this.sink = this.onHead(head);
  }

  private readChunkFraming(line: string): void {
    if (this.state === 'trailer') {
      if (line === '') this.state = 'done';
      else parseField(line);
    } else if (this.state === 'chunk-end') {
      if (line !== '') throw new ProtocolError('its reply has a chunk that is too long');
      this.state = 'chunk-size';
    } else {
      if (!/^[\da-f]{1,13}[ \t]*(;|$)/i.test(line)) throw new ProtocolError('its reply has a malformed chunk');
      this.remaining = parseInt(line, 16);
      this.state = this.remaining > 0 ? 'chunk' : 'trailer';
    }
  }
}
