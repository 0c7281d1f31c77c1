// One attempt at one file: prepare, send the parts, confirm.
import { ApiError, type CallOptions } from './connection.js';
import { putPart } from './put.js';
import type { Entry, UploadPlan, UploadRequest } from './types.js';

export interface UploadCalls {
  prepareUpload(request: UploadRequest, options?: CallOptions): Promise<UploadPlan>;
  confirmUpload(ticket: string, options?: CallOptions): Promise<Entry>;
  abortUpload(ticket: string, options?: CallOptions): Promise<void>;
}

interface Attempt {
  calls: UploadCalls;
  file: Blob;
  retries: number;
  signal: AbortSignal;
  fetch: typeof fetch | undefined;
  onProgress: (bytes: number) => void;
}

const PARTS_AT_ONCE = 4;
const FIRST_DELAY = 250;
const TRANSIENT = [0, 408, 429, 500, 502, 503, 504];

const hasStatus = (error: unknown, statuses: number[]) => error instanceof ApiError && statuses.includes(error.status);

async function retrying<Value>({ retries, signal }: Attempt, work: (isRetry: boolean) => Promise<Value>) {
  for (let tries = 0; ; tries++) {
    try {
      return await work(tries > 0);
    } catch (error) {
      if (tries >= retries || signal.aborted || !hasStatus(error, TRANSIENT)) throw error;
      await new Promise((resolve) => setTimeout(resolve, FIRST_DELAY * 2 ** tries));
    }
  }
}

async function sendParts(attempt: Attempt, { parts, path }: UploadPlan): Promise<void> {
  const failed = new AbortController();
  const signal = AbortSignal.any([attempt.signal, failed.signal]);
  const queue = parts.values();
  let total = 0;
  async function work(): Promise<void> {
    for (const part of queue) {
      let sent = 0;
      const onProgress = (bytes: number) => {
        total += bytes - sent;
        sent = bytes;
        attempt.onProgress(total);
      };
      await retrying({ ...attempt, signal }, async (isRetry) => {
        try {
          await putPart(part, attempt.file, { signal, onProgress, fetch: attempt.fetch });
        } catch (error) {
          if (!hasStatus(error, [409, 412])) throw error;
          // What is in the way of a retry may be the try that went unanswered. Confirming tells.
          if (!isRetry) throw new ApiError({ code: 'exists', status: 409, message: `"${path}" was written meanwhile` });
        }
      });
    }
  }
  await Promise.all(Array.from({ length: PARTS_AT_ONCE }, work)).finally(() => failed.abort());
}

export async function sendFile(attempt: Attempt, request: UploadRequest): Promise<Entry> {
  const { calls, signal } = attempt;
  const plan = await retrying(attempt, () => calls.prepareUpload(request, { signal }));
  try {
    await sendParts(attempt, plan);
  } catch (error) {
    // The server sweeps what this fails to remove.
    await calls.abortUpload(plan.ticket).catch(() => undefined);
    // The server reaches the bucket, but this browser may not.
    if (plan.direct && !signal.aborted && hasStatus(error, [0]))
      return sendFile(attempt, { ...request, direct: false });
    throw error;
  }
  // The bytes may be in place by now, so it is too late to cancel.
  return retrying({ ...attempt, signal: new AbortController().signal }, () => calls.confirmUpload(plan.ticket));
}
