// An HTTP server on loopback that logs each request and spoils some, for the model S3 and the fault proxy alike.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from './random.js';
import { errorReply } from './replies.js';
import { describeRequest } from './request.js';

/** Sends the reply's head and at most `limit` bytes of its body. */
async function send({ request, response }, { status, headers, body }, limit = Infinity) {
  request.status = status;
  response.writeHead(status, headers);
  for await (const chunk of body) {
    if (response.destroyed || request.bytesDown >= limit) return;
    const piece = chunk.subarray(0, Math.min(chunk.length, limit - request.bytesDown));
    request.bytesDown += piece.length;
    await new Promise((written) => response.write(piece, written));
  }
}

async function deliver(exchange, reply) {
  await send(exchange, reply);
  exchange.response.end();
}

async function deliverHalf(exchange) {
  const reply = await exchange.answer();
  const length = exchange.request.method === 'HEAD' ? 0 : Number(reply.headers['content-length'] ?? 2);
  if (length > 1) await send(exchange, reply, Math.floor(length / 2));
}

const reset = ({ incoming }) => incoming.socket.resetAndDestroy();

const refusal = (usualStatus, code) => async (exchange, rule) => {
  await finished(exchange.incoming.resume());
  await deliver(exchange, errorReply(rule.status ?? usualStatus, rule.code ?? code));
};

const FAULTS = {
  // These never reach the store.
  error: refusal(500, 'InternalError'),
  throttle: refusal(503, 'SlowDown'),
  deny: refusal(403, 'AccessDenied'),
  hang: ({ incoming }) => incoming.resume(),
  'reset-before': reset,

  // One bit of the request's body changes on the way.
  async flip(exchange) {
    exchange.incoming.once('data', (chunk) => (chunk[0] ^= 1));
    await deliver(exchange, await exchange.answer());
  },

  // One bit of the reply's body changes on the way.
  async corrupt(exchange) {
    const reply = await exchange.answer();
    const body = Buffer.concat(await Readable.from(reply.body).toArray());
    body[body.length >> 1] ^= 1;
    await deliver(exchange, { ...reply, body: [body] });
  },

  // These take effect in the store. A reply that has no body to halve is withheld whole.
  async 'reset-after'(exchange) {
    await exchange.answer();
    reset(exchange);
  },
  async cut(exchange) {
    await deliverHalf(exchange);
    exchange.incoming.socket.destroy();
  },
  stall: deliverHalf,
  async delay(exchange, { ms }) {
    await sleep(ms);
    await deliver(exchange, await exchange.answer());
  },
  async hold(exchange, { until }) {
    await until;
    await deliver(exchange, await exchange.answer());
  },
};

function fits(wanted, value) {
  if (wanted === undefined) return true;
  return wanted instanceof RegExp ? wanted.test(value) : [wanted].flat().includes(value);
}

export class FaultyServer {
  /** Each request since the last `takeRequests`, in order of arrival. */
  requests = [];
  #rules = [];
  #random;
  #answer;
  #server;
  #scheme;

  /**
   * `answer(request, incoming, response)` reads the request's body and resolves to the true reply. `tls` has a `key`
   * and a `cert`.
   */
  constructor(answer, seed = 1, tls = undefined) {
    const settings = { keepAliveTimeout: 120_000, requestTimeout: 0, ...tls };
    this.#server = (tls ? createTlsServer : createServer)(settings, (incoming, response) => {
      this.#serve(incoming, response).catch(() => incoming.socket.destroy());
    });
    this.#scheme = tls ? 'https' : 'http';
    this.#answer = answer;
    this.#random = seededRandom(seed);
  }

  async listen() {
    await once(this.#server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
    this.endpoint = `${this.#scheme}://127.0.0.1:${this.#server.address().port}`;
    return this;
  }

  takeRequests() {
    return this.requests.splice(0);
  }

  /**
   * Adds a rule and returns it; its `hits` counts the requests that it has spoilt. The first rule that fits wins.
   * @param {keyof FAULTS} fault
   * @param rule `kind`, `method` and `key` each take a string, a list or a RegExp, and `when` a function of the request.
   *   `rate` is the share of those requests to spoil, and `times` the most. A refusal takes `status` and `code`, a
   *   delay `ms`, and a hold the promise `until`.
   */
  inject(fault, rule = {}) {
    if (!(fault in FAULTS)) throw new Error(`Unknown fault "${fault}": use ${Object.keys(FAULTS).join(', ')}`);
    this.#rules.push({ rate: 1, times: Infinity, ...rule, fault, hits: 0 });
    return this.#rules.at(-1);
  }

  /** Breaks every connection, and every request until `heal`. */
  outage() {
    this.heal();
    this.#server.closeAllConnections();
    return this.inject('reset-before');
  }

  heal() {
    this.#rules = [];
  }

  async close() {
    this.#server.close().closeAllConnections();
    await once(this.#server, 'close');
  }

  #ruleFor(request) {
    return this.#rules.find(
      (rule) =>
        rule.hits < rule.times &&
        ['kind', 'method', 'key'].every((field) => fits(rule[field], request[field])) &&
        (rule.when?.(request) ?? true) &&
        this.#random() < rule.rate,
    );
  }

  async #serve(incoming, response) {
    const request = describeRequest(incoming);
    this.requests.push(request);
    const exchange = { request, incoming, response, answer: () => this.#answer(request, incoming, response) };
    const rule = this.#ruleFor(request);
    if (!rule) return deliver(exchange, await exchange.answer());
    rule.hits++;
    request.fault = rule.fault;
    return FAULTS[rule.fault](exchange, rule);
  }
}
