// A bucket at the far end of a network: the product's own memory driver, and everything that can go wrong on the way.

const COMMITS = ['put', 'copy', 'delete', 'completeUpload'];
const CALLS = [...COMMITS, 'head', 'list', 'read', 'beginUpload', 'putPart', 'copyPart', 'abortUpload'];
/** The calls that a fault may be aimed at. */
export const TARGETS = {
  writes: COMMITS,
  puts: ['put', 'copy', 'beginUpload', 'completeUpload'],
  copies: ['copy', 'copyPart'],
  deletes: ['delete'],
  all: CALLS,
};

const SLOW_LATENCY = 4000;
/** The product allows two seconds for a request that it has given up on. */
const LATEST_LANDING = 1900;

export class Bucket {
  /** Each has a `kind`, the `calls` that it spoils, how many `times`, and `until` when. */
  faults = [];
  /** By id: the `process` that began each upload, whether it `knows` the id, `hasParts`, and whether it `triedAbort`. */
  uploads = new Map();
  /** The keys that a pending copy holds. */
  #copying = new Set();

  /** `onWrite(actor, key, bytes)` hears of each object that is stored, and with no bytes of each deletion. */
  constructor(name, shape, { server, ...surroundings }) {
    Object.assign(this, { name, ...surroundings });
    this.store = server.load('drivers/memory.ts').createMemoryDriver(shape);
    this.StoreError = server.load('store/errors.ts').StoreError;
  }

  async bytesAt(key) {
    const object = await this.store.head(key);
    let bytes = Buffer.alloc(0);
    if (object.size > 0) await this.store.read(object, { offset: 0, length: object.size }, (all) => (bytes = all));
    return bytes;
  }

  driverFor(process) {
    const { capabilities, validate } = this.store;
    const { StoreError } = process.load('store/errors.ts');
    const translated = (error) =>
      error instanceof this.StoreError ? new StoreError(error.kind, error.message) : error;
    const driver = {
      capabilities: structuredClone(capabilities),
      close() {},
      validate(...what) {
        try {
          validate(...what);
        } catch (error) {
          throw translated(error);
        }
      },
    };
    for (const name of CALLS) {
      driver[name] = async (...args) => {
        const [call, sink] = [args[this.store[name].length - 1], args[2]];
        // The caller's buffers are its own again as soon as it gives up.
        const request = args
          .slice(0, this.store[name].length - 1)
          .map((arg) => (arg === sink && name === 'read' ? arg : structuredClone(arg)));

        if (name === 'head' && call?.authoritative) request.push({ authoritative: true });
        const result = await this.#send(process, name, request, call?.signal).catch((error) =>
          Promise.reject(translated(error)),
        );
        if (name === 'read') return sink(result);
        return name === 'delete' ? new Map([...result].map(([key, error]) => [key, translated(error)])) : result;
      };
    }
    return driver;
  }

  #faultFor(name) {
    const fault = this.faults.find(
      ({ calls, times, until }) => times > 0 && until > this.clock.now && calls.includes(name),
    );
    if (fault) fault.times--;
    fault?.onHit?.();
    return fault?.kind;
  }

  #send(process, name, request, signal) {
    const { clock, random, StoreError } = this;
    process.systemCall();
    if (signal?.aborted) return Promise.reject(new StoreError('aborted', 'the call was cancelled'));
    const fault = this.#faultFor(name);
    if (name === 'abortUpload' && this.uploads.has(request[0].id)) this.uploads.get(request[0].id).triedAbort = true;
    return new Promise((resolve, reject) => {
      let [arrival, hasArrived, isWaiting] = [undefined, false, true];
      const end = (settle, value) => {
        isWaiting = false;
        signal?.removeEventListener('abort', giveUp);
        process.atExit.delete(giveUp);
        if (process.isAlive) settle(value);
      };
      const reply = (settle, value) =>
        clock.after(random.next() * this.latency, () => {
          // An upload is journalled when its reply arrives.
          if (name === 'beginUpload' && settle === resolve)
            Object.assign(this.uploads.get(value.id), { knows: isWaiting, hadNoJournal: process.host.disk.staysFull });
          if (isWaiting) end(settle, value);
        });
      const arrive = async () => {
        hasArrived = true;
        const [answer] = await Promise.allSettled([this.#apply(process.name, name, request, fault)]);
        this.trace?.(`${process.name} > ${this.name}: ${describe(name, request, answer)}${fault ? ` (${fault})` : ''}`);
        if (name === 'beginUpload' && answer.value) this.uploads.set(answer.value.id, { process });
        if (name.endsWith('Part') && answer.value) this.uploads.get(request[0].id).hasParts = true;
        if (fault === 'reset') reply(reject, new StoreError('unavailable', 'the connection was reset'));
        else if (fault !== 'unanswered') reply(...(answer.reason ? [reject, answer.reason] : [resolve, answer.value]));
      };
      const giveUp = () => {
        end(reject, new StoreError('aborted', 'the call was cancelled'));
        if (hasArrived || fault === 'silent' || arrival?.time < clock.now + LATEST_LANDING) return;
        clock.cancel(arrival);
        clock.after(random.next() * LATEST_LANDING, arrive);
      };
      signal?.addEventListener('abort', giveUp);
      process.atExit.add(giveUp);
      if (fault === 'late' || fault === 'silent') return;
      arrival = clock.after(random.next() * (fault === 'slow' ? SLOW_LATENCY : this.latency), arrive);
    });
  }

  async #apply(actor, name, request, fault) {
    const { store, StoreError } = this;
    if (fault === 'error' || fault === 'down') throw new StoreError('unavailable', 'the store answered 503');
    if (fault === 'refusal') throw new StoreError('denied', 'access is denied');
    const isUndecided = name === 'head' && request[1]?.authoritative && this.#copying.has(request[0]);
    if (isUndecided) throw new StoreError('unavailable', 'a copy is pending');
    if (name === 'read') {
      let bytes;
      await store.read(request[0], request[1], (chunk) => (bytes = chunk));
      return bytes;
    }
    if (!COMMITS.includes(name)) return store[name](...request);
    const keys = name === 'delete' ? request[0].map(({ key }) => key) : [keyOf(name, request)];
    if (keys.some((key) => this.#copying.has(key))) throw new StoreError('unavailable', 'a copy is pending');
    if (fault === 'pending' && name === 'copy' && request[0].key !== keys[0]) await this.#beginCopy(actor, ...request);
    const result = await store[name](...request);
    for (const key of keys) {
      if (name !== 'delete') this.onWrite(actor, key, await this.bytesAt(key));
      else if (!result.has(key)) this.onWrite(actor, key, undefined);
    }
    return result;
  }

  /** As Azure does: the key holds an empty object with the copy's metadata until the bytes arrive, if they ever do. */
  async #beginCopy(actor, source, key, options) {
    const { store, clock, random, StoreError } = this;
    const current = await store.head(source.key).catch(() => undefined);
    if (current?.version !== source.version || current.size === 0) return;
    const details = options.details ?? current.details;
    await store.put(key, [], { ...options, details });
    this.onWrite(actor, key, Buffer.alloc(0));
    this.#copying.add(key);
    clock.after(random.next() * 30_000, async () => {
      this.#copying.delete(key);
      if (random.chance(0.7)) await this.#apply(actor, 'copy', [source, key, { details }]).catch(() => {});
    });
    throw new StoreError('unavailable', 'the copy is pending');
  }
}

function keyOf(name, [first, second]) {
  return name === 'copy' ? second : (first.key ?? first.prefix ?? first);
}

function describe(name, request, { value, reason }) {
  const subject = name === 'delete' ? request[0].map(({ key }) => key).join(' ') : keyOf(name, request);
  const refused = value instanceof Map ? [...value.values()][0] : reason;
  const found = value?.version ? `${value.size} bytes, ${value.version.slice(0, 6)}` : 'ok';
  return `${name} ${name === 'copy' ? `${request[0].key} to ` : ''}${subject}: ${refused?.kind ?? refused ?? found}`;
}
