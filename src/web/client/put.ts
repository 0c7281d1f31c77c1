// Sends one part of an upload. Browsers report an upload's progress only through XMLHttpRequest.
import { failureOf, noAnswer } from './connection.js';
import type { UploadPart } from './types.js';

interface Sending {
  signal: AbortSignal;
  onProgress: (bytes: number) => void;
  fetch: typeof fetch | undefined;
}

interface Answer {
  status: number;
  text: string;
}

function withXhr({ url, headers }: UploadPart, body: Blob, { signal, onProgress }: Sending): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    request.open('PUT', url);
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = ({ loaded }) => onProgress(loaded);
    request.onloadend = () => {
      signal.removeEventListener('abort', abort);
      if (request.status === 0) reject(noAnswer());
      else resolve({ status: request.status, text: request.responseText });
    };
    signal.addEventListener('abort', abort);
    request.send(body);
  });
}

async function withFetch({ url, headers }: UploadPart, body: Blob, sending: Sending): Promise<Answer> {
  const { signal, fetch: send = fetch } = sending;
  try {
    const response = await send(url, { method: 'PUT', headers, body, signal });
    return { status: response.status, text: await response.text() };
  } catch {
    throw noAnswer();
  }
}

export async function putPart(part: UploadPart, file: Blob, sending: Sending): Promise<void> {
  sending.signal.throwIfAborted();
  const put = sending.fetch || typeof XMLHttpRequest === 'undefined' ? withFetch : withXhr;
  // A slice has no type, so the request has no header that the link did not sign.
  const { status, text } = await put(part, file.slice(part.start, part.start + part.size), sending);
  if (status >= 300) throw failureOf(status, text);
  sending.onProgress(part.size);
}
