// Asynchronous Copy Blob. While a copy is `pending` its target is a stub: an empty blob with the copy's metadata, which
// remains if the copy fails. A copy outlives the call that began it, and a retry of that call resumes polling.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { BlobGetPropertiesResponse } from '@azure/storage-blob';
import { LRUCache } from 'lru-cache';
import type { Call, CopyOptions, Expectation, ObjectRef } from '../../store/driver.js';
import { ifFound, isStoreError, StoreError } from '../../store/errors.js';
import { mayHaveApplied } from '../../store/outcome.js';
import type { Container } from './container.js';
import { hasFailed, isWriteMark, type Stamp } from './conversions.js';

const POLL_MS = { first: 50, longest: 1000 };
/** The service queues copies, and lets one stay pending for two weeks. We wait this long for it to advance. */
const STALL_MINUTES = 30;
const REMEMBERED_COPIES = 10_000;

type Blob = BlobGetPropertiesResponse;

/** Sends Copy Blob. There is a `result` if the copy was finished at once. */
export type BeginCopy = (expect: Expectation) => Promise<{ result?: Stamp; copyId?: string }>;

interface Copy {
  source: ObjectRef;
  options: CopyOptions;
  /** Undefined while Copy Blob is unanswered. */
  id?: string;
  progress?: string;
  advancedAt: number;
  /** An earlier attempt overwrote the expected target and its stub was then deleted, so expect no blob there. */
  vacated?: boolean;
}

export class Copies {
  /** By target. */
  private readonly begun = new LRUCache<string, Copy>({ max: REMEMBERED_COPIES });

  constructor(
    private readonly container: Container,
    private readonly properties: (name: string, call?: Call) => Promise<Blob>,
  ) {}

  /** Returns once the copy is whole. It is remembered until `forget`. */
  async run(source: ObjectRef, name: string, options: CopyOptions, begin: BeginCopy, call?: Call): Promise<Stamp> {
    const earlier = this.earlierTry(source, name, options);
    const blob = earlier && (await this.look(name, call));
    if (earlier && blob && this.isTargetOf(earlier, blob)) {
      earlier.id = blob.copyId;
      return this.finish(name, earlier, blob, call);
    }

    const copy: Copy = { source, options, advancedAt: Date.now(), vacated: earlier?.vacated };
    this.begun.set(name, copy);
    const expect = copy.vacated && options.expect !== undefined ? null : options.expect;
    const { result, copyId } = await begin(expect).catch((error: unknown) => {
      if (!mayHaveApplied(error)) this.forget(name);
      throw error;
    });
    copy.id = copyId;
    if (result) return result;
    if (!copyId) throw new StoreError('unavailable', `Azure Blob Storage did not confirm the copy to ${name}`);
    return this.finish(name, copy, undefined, call);
  }

  forget(name: string): void {
    this.begun.delete(name);
  }

  /**
   * Call on any blob whose properties were read. A pending copy may yet fail, and the stub of our own failed copy must
   * not be mistaken for another writer's file. Other stubs are shown as empty blobs.
   */
  async requireSettled(name: string, blob: Blob, call?: Call): Promise<void> {
    if (blob.copyStatus !== 'pending' && !hasFailed(blob)) return;
    const copy = this.begun.get(name);
    const ours = copy && this.isTargetOf(copy, blob) ? copy : undefined;
    if (!ours && !call?.authoritative) return;
    if (blob.copyStatus === 'pending') throw new StoreError('unavailable', `the copy to ${name} is still pending`);
    if (!ours && !Object.keys(blob.metadata ?? {}).some(isWriteMark)) return;
    if (await this.removeStub(name, blob, ours, call)) throw new StoreError('not-found', `the copy to ${name} failed`);
  }

  private earlierTry({ key, version }: ObjectRef, name: string, { expect }: CopyOptions): Copy | undefined {
    const copy = this.begun.get(name);
    const isSame = copy?.source.key === key && copy.source.version === version && copy.options.expect === expect;
    return isSame ? copy : undefined;
  }

  /** Without its id, only an unfinished copy can be recognised: a finished one may be of an older source. */
  private isTargetOf({ id, source, options }: Copy, blob: Blob): boolean {
    if (id !== undefined) return blob.copyId === id;
    if (blob.copyStatus !== 'pending' && !hasFailed(blob)) return false;
    if (blob.copySource === undefined) return isDeepStrictEqual({ ...blob.metadata }, { ...options.details?.metadata });
    const pathOf = (url: string) => url.replace(/^\w+:\/\/[^/]*|\?.*/g, '').replaceAll('%2F', '/');
    return pathOf(blob.copySource) === pathOf(this.container.blob(source.key).url);
  }

  /** Polls until the copy ends. The SDK's poller waits 15 s between polls, and never returns for an aborted copy. */
  private async finish(name: string, copy: Copy, seen: Blob | undefined, call?: Call): Promise<Stamp> {
    let blob = seen;
    for (let pause = POLL_MS.first; !blob || blob.copyStatus === 'pending'; pause *= 2) {
      await sleep(Math.min(pause, POLL_MS.longest), undefined, { signal: call?.signal }).catch(() => undefined);
      blob = await this.look(name, call);
      if (!blob || blob.copyId !== copy.id) {
        this.forget(name);
        throw new StoreError('precondition', `another writer replaced ${name} during a copy`, { inDoubt: true });
      }
      if (blob.copyProgress !== copy.progress) [copy.progress, copy.advancedAt] = [blob.copyProgress, Date.now()];
      if (blob.copyStatus === 'pending' && Date.now() - copy.advancedAt > STALL_MINUTES * 60_000) {
        throw new StoreError('timeout', `the copy to ${name} has not advanced for ${STALL_MINUTES} minutes`);
      }
      call?.onProgress?.();
    }
    if (blob.copyStatus === 'success') return blob;

    await this.removeStub(name, blob, copy, call);
    const reason = blob.copyStatusDescription ?? blob.copyStatus ?? '';
    const kind = /^(404|412)/.test(reason) ? 'source-changed' : 'unavailable';
    throw new StoreError(kind, `the copy to ${name} failed: ${reason}`, { inDoubt: true });
  }

  /** False if we may not delete it. */
  private async removeStub(name: string, { etag }: Blob, copy: Copy | undefined, call?: Call): Promise<boolean> {
    const options = { abortSignal: call?.signal, conditions: { ifMatch: etag } };
    if (copy) copy.vacated = true;
    try {
      await ifFound(
        this.container.send(name, { signal: call?.signal }, () => this.container.blob(name).delete(options)),
      );
      return true;
    } catch (error) {
      if (isStoreError(error, 'precondition'))
        throw new StoreError('unavailable', `${name} changed after a copy failed`);
      if (!isStoreError(error, 'denied')) throw error;
      this.forget(name);
      return false;
    }
  }

  /** Polls the target. Whether a reply counts as progress is for the caller to say. */
  private look(name: string, call?: Call): Promise<Blob | undefined> {
    return ifFound(this.properties(name, { signal: call?.signal }));
  }
}
