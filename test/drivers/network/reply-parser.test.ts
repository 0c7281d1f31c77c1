// Fuzzes our reply parser against Node's. Replies are Latin-1 strings, so that a character is a byte.
import http from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ProtocolError, ReplyParser } from '../../../src/drivers/network/reply-parser.js';
import { damaged, joined, runs, several } from './fuzzing.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const oneSpace = (text) => text.replace(/[ \t]+/g, ' ').trim();

/** The pieces come through one buffer, which is spoilt after each, and then the connection closes. */
function ours(pieces, method = 'GET') {
  const reply = { body: '' };
  const parser = new ReplyParser(method, ({ status, headers }) => {
    Object.assign(reply, { status, tag: oneSpace(headers.get('x-tag') ?? '') });
    return (chunk) => (reply.body += Buffer.from(chunk).toString('latin1'));
  });
  try {
    for (const piece of pieces) {
      const bytes = Buffer.from(piece, 'latin1');
      parser.push(bytes);
      bytes.fill('#');
    }
  } catch (error) {
    if (error instanceof ProtocolError) return { refusal: 'malformed' };
    throw error;
  }
  parser.end();
  return parser.done ? { reply } : { refusal: 'cut short' };
}

function nodes(text, method = 'GET') {
  return new Promise((resolve) => {
    const socket = new Duplex({ read: () => undefined, write: (_, __, written) => written() });
    let [response, refusal, body] = [undefined, 'cut short', ''];
    const request = http.request({ method, createConnection: () => socket, maxHeaderSize: 65_536 });
    const conclude = () => {
      const tag = oneSpace(response?.headersDistinct['x-tag']?.join(',') ?? '');
      resolve(response?.complete ? { reply: { status: response.statusCode, tag, body } } : { refusal });
    };
    request.on('response', (received) => {
      response = received.on('data', (chunk) => (body += chunk.toString('latin1'))).on('error', () => undefined);
    });
    request.on('error', (error) => (refusal = error.reason ?? refusal));
    request.on('close', () => setImmediate(conclude));
    request.end(async () => {
      // Node drops what it has not yet handed over when it meets a fault, so it is given a line at a time.
      for (const line of text.split(/(?<=\n)/)) {
        if (response?.complete) break;
        socket.push(Buffer.from(line, 'latin1'));
        await new Promise(process.nextTick);
      }
      socket.push(null);
    });
  });
}

const payload = several(fc.constantFrom('a', '0', '\r\n', '\n', '\0', '\xff', '0\r\n\r\n', OK), 5);
const blank = fc.constantFrom('', ' ', ' \t');
const field = joined(
  fc.constantFrom('X-Tag', 'x-tag', 'ETag', 'Content-Lengths'),
  ':',
  blank,
  fc.constantFrom('', 'a', '"b: c"', '5', 'chunked'),
  blank,
  '\r\n',
);
const chunk = fc
  .tuple(payload, fc.constantFrom('', '00'), fc.constantFrom('', ';a', ';a=b;c="d;e"'))
  .map(([bytes, zeros, extension]) => `${zeros}${(bytes.length + 1).toString(16)}${extension}\r\n${bytes}.\r\n`);
const framedBody = fc.oneof(
  payload.map((bytes) => `Content-Length: ${bytes.length}\r\n\r\n${bytes}`),
  joined('transfer-encoding: Chunked\r\n\r\n', several(chunk, 3), '0\r\n', several(field, 2), '\r\n'),
  joined('\r\n', payload),
);
const reply = joined(
  several(fc.constantFrom('HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Hints\r\nX-Tag: early\r\n\r\n'), 2),
  fc.constantFrom(OK, OK, 'HTTP/1.0 206 \r\n', 'HTTP/1.1 404\r\n', 'HTTP/1.1 204 None\r\n', 'HTTP/1.1 304 Same\r\n'),
  several(field, 3),
  framedBody,
);
const method = fc.constantFrom('GET', 'GET', 'GET', 'HEAD');
const SPLINTERS = [...'\r\n \t\0:;,-+019fx', '\r\n', 'Content-Length: 2\r\n', 'Transfer-Encoding: chunked\r\n'];

test('reads a valid reply as Node does, split at any byte', async () => {
  const agrees = async (text, verb) => {
    const expected = await nodes(text, verb);
    expect(expected).toHaveProperty('reply');
    const splits = Array.from(text, (_, at) => [text.slice(0, at), text.slice(at)]);
    const results = new Set([[...text], ...splits].map((pieces) => JSON.stringify(ours(pieces, verb))));
    expect([...results].map((result) => JSON.parse(result))).toEqual([expected]);
  };
  await fc.assert(fc.asyncProperty(reply, method, agrees), runs(30));
});

test('takes a reply that closes early for whole only if Node does', async () => {
  const agrees = async (text, position) => {
    const start = text.slice(0, position % text.length);
    expect(ours([start]).reply).toEqual((await nodes(start)).reply);
  };
  await fc.assert(fc.asyncProperty(reply, fc.noBias(fc.nat(9999)), agrees), runs(150));
});

test('refuses a damaged reply, or reads what Node reads', async () => {
  /** We let these faults pass, as none leaves a doubt about the body. */
  const harmless = new RegExp(
    [
      'Invalid header (token|value char)',
      'whitespace after header value',
      'chunk extensions|Invalid character in chunk size',
      'Duplicate Content-Length',
      'Data after `Connection: close`',
    ].join('|'),
  );
  const agrees = async (text) => {
    const found = ours([text]);
    expect(ours([...text])).toEqual(found);
    // The framing of a reply that has no body is not looked at.
    if (!found.reply || /HTTP\/1\.[01] [23]04/.test(text)) return;
    const expected = await nodes(text);
    if (expected.reply) expect(found).toEqual(expected);
    else expect(expected.refusal).toMatch(harmless);
  };
  await fc.assert(fc.asyncProperty(damaged(reply, SPLINTERS), agrees), runs(600));
});

test.for([
  ['two lengths', `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`],
  ['a length and chunks', `${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`],
  ['a space before a colon', `${OK}Content-Length : 5\r\n\r\nab`],
  ['a header hidden behind a bare LF', `${OK}A: b\nContent-Length: 5\r\n\r\nab`],
  ['a head that bare LFs end', 'HTTP/1.1 200 OK\nContent-Length: 0\n\n'],
  ['the greeting of another protocol', 'SSH-2.0-OpenSSH\r\n'],
  ['a switch of protocol', 'HTTP/1.1 101 Switching\r\n\r\n'],
  ['an oversized head', `${OK}${'A: b\r\n'.repeat(40_000)}\r\n`],
  ['endless trailers', `${CHUNKED}0\r\n${'A: b\r\n'.repeat(12_000)}`],
  ['endless interim replies', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(3000)],
  ['an endless chunk extension', `${CHUNKED}1;${'a'.repeat(70_000)}`],
])('refuses %s without waiting for more', ([, text]) => {
  expect(ours([text])).toEqual({ refusal: 'malformed' });
});

test('tells how the server spelled each name', () => {
  let names;
  new ReplyParser('HEAD', (head) => void (names = head.rawNames)).push(Buffer.from(`${OK}x-ms-meta-Aa: 1\r\n\r\n`));
  expect(names).toEqual(['x-ms-meta-Aa']);
});
