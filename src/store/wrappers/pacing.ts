// Fits the number of requests in flight to the link and to the store's throttling. Callers set only the upper bounds.
// Each class of request has a lane of its own, so a listing never queues behind bulk data.
import { KiB, MiB } from '../../support/units.js';
import { sizeOf, type Body, type Call, type Driver } from '../driver.js';
import { isStoreError } from '../errors.js';
import { STALLED, type WireCall } from '../wire.js';
import { Bandwidth } from './bandwidth.js';
import { forwardTo } from './forward.js';
import { Lane, type Turn } from './lane.js';

/** These do not wait for bandwidth: markers and leases, and the reads that a program is likely to be blocked on. */
const SMALL_UPLOAD = 16 * KiB;
const SMALL_READ = MiB;
/** How many transfers start before the link has been measured. */
const FIRST_UPLOADS = 16;
const FIRST_DOWNLOADS = 64;
/** Requests that are held up report progress at most this often, in milliseconds. */
const HEARTBEAT = 20;

type Send<T> = (call: WireCall, moved: (bytes: number) => void) => Promise<T>;

class Pacer {
  private readonly uplink = new Bandwidth(FIRST_UPLOADS);
  private readonly downlink = new Bandwidth(FIRST_DOWNLOADS);
  readonly lanes = {
    lookups: new Lane(),
    changes: new Lane(this.uplink),
    copies: new Lane(),
    smallReads: new Lane(this.downlink),
    uploads: new Lane(this.uplink, true),
    downloads: new Lane(this.downlink, true),
  };
  private readonly lastBeat = new Map<Lane, number>();

  constructor(private readonly timeout: number) {}

  /** `isThrottled` finds throttling in a result, for a call that returns its failures. */
  async run<T>(lane: Lane, size: number, call: Call = {}, send: Send<T>, isThrottled?: (result: T) => boolean) {
    const turn: Turn = { call, remaining: size, movedAt: 0 };
    const wait = lane.enter(turn);
    if (wait) await wait;

    const onProgress = () => {
      turn.movedAt = performance.now();
      call.onProgress?.();
      this.beat(lane, turn.movedAt);
    };
    const moved = (bytes: number) => {
      if (!lane.running.has(turn)) return;
      turn.movedAt = performance.now();
      lane.bandwidth?.moved(turn, bytes);
      lane.admit();
      this.beat(lane, turn.movedAt);
    };
    try {
      const result = await send({ ...call, onProgress, onSent: moved }, moved);
      if (isThrottled?.(result)) lane.shrink(turn);
      else lane.grow();
      moved(turn.remaining);
      return result;
    } catch (error) {
      // A proxy acknowledges an upload at once, which hides a slow link beyond it until the reply is overdue.
      const wasSwallowed = lane === this.lanes.uploads && turn.remaining === 0 && call.signal?.reason === STALLED;
      if (wasSwallowed || isStoreError(error, 'throttled')) lane.shrink(turn);
      else if (isStoreError(error, 'not-found', 'precondition')) lane.grow();
      throw error;
    } finally {
      lane.leave(turn);
    }
  }

  /**
   * A request in `lane` has moved, so those that it holds up are not stalled: the ones that wait for their turn, and on
   * a full link all that are in flight. The latter are excused for one timeout only, as their connection may be dead.
   */
  private beat(lane: Lane, now: number): void {
    if (now - (this.lastBeat.get(lane) ?? -Infinity) < HEARTBEAT) return;
    this.lastBeat.set(lane, now);
    for (const { call } of lane.waiting.keys()) call.onProgress?.();
    if (!lane.bandwidth?.isFull) return;
    for (const { running, waiting } of Object.values(this.lanes)) {
      const excused = [...running.keys()].filter(({ movedAt }) => now - movedAt < this.timeout);
      if (excused.length > 0) for (const { call } of [...excused, ...waiting.keys()]) call.onProgress?.();
    }
  }
}

export function withPacing(inner: Driver, timeout: number): Driver {
  const pacer = new Pacer(timeout);
  const { lookups, changes, copies, smallReads, uploads, downloads } = pacer.lanes;

  function upload<T>(body: Body, call: Call | undefined, send: Send<T>): Promise<T> {
    const size = sizeOf(body);
    return pacer.run(size > SMALL_UPLOAD ? uploads : changes, size, call, send);
  }

  return {
    ...forwardTo(inner),
    head: (key, call) => pacer.run(lookups, 0, call, (own) => inner.head(key, own)),
    list: (request, call) => pacer.run(lookups, 0, call, (own) => inner.list(request, own)),
    read: (object, range, sink, call) =>
      pacer.run(range.length > SMALL_READ ? downloads : smallReads, range.length, call, (own, moved) => {
        const counted = (chunk: Uint8Array) => {
          sink(chunk);
          moved(chunk.length);
        };
        return inner.read(object, range, counted, own);
      }),

    put: (key, body, write, call) => upload(body, call, (own) => inner.put(key, body, write, own)),
    putPart: (target, number, body, call) => upload(body, call, (own) => inner.putPart(target, number, body, own)),

    copy: (source, key, write, call) => pacer.run(copies, 0, call, (own) => inner.copy(source, key, write, own)),
    copyPart: (target, number, source, range, call) =>
      pacer.run(copies, 0, call, (own) => inner.copyPart(target, number, source, range, own)),
    completeUpload: (target, parts, write, call) =>
      pacer.run(copies, 0, call, (own) => inner.completeUpload(target, parts, write, own)),

    beginUpload: (key, write, call) => pacer.run(changes, 0, call, (own) => inner.beginUpload(key, write, own)),
    abortUpload: (target, call) => pacer.run(changes, 0, call, (own) => inner.abortUpload(target, own)),
    delete: (deletions, call) =>
      pacer.run(
        changes,
        0,
        call,
        (own) => inner.delete(deletions, own),
        (failures) => [...failures.values()].some(({ kind }) => kind === 'throttled'),
      ),
  };
}
