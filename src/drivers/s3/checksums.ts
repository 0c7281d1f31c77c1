// Gives each put and part the cheapest checksum that the store verifies. Every store verifies `Content-MD5`. CRC32 takes
// a quarter of the time, but a store that does not know it accepts it unread.
import { checksumOf } from '../../store/checksum.js';
import type { Body } from '../../store/driver.js';
import type { Reply } from '../network/client.js';
import type { Context, Headers } from './context.js';
import { isRejection, type Refusal } from './failures.js';
import { isDirectoryBucket, type Preset } from './presets.js';

type Choice = Preset['checksum'] | 'none';
type Upload = 'put' | 'part';

export const CRC32 = 'x-amz-checksum-crc32';

async function headersFor(choice: Choice, body: Body): Promise<Headers> {
  const headers: Headers = {};
  if (choice === 'crc32' || choice === 'both') headers[CRC32] = await checksumOf('crc32', body);
  if (choice === 'md5' || choice === 'both') headers['content-md5'] = await checksumOf('md5', body);
  return headers;
}

/** What to send after a refusal that may be about the checksum. Few stores say which header they do not implement. */
function nextChoice(sent: Choice, refusal: Refusal): Choice | undefined {
  if (refusal.kind === 'denied') return undefined;
  const namesIt = refusal.mentions(/checksum|content-?md5|digest/i);
  // A bucket with Object Lock takes no upload without one.
  if (sent === 'none') return namesIt ? 'md5' : undefined;
  if (!namesIt && refusal.code !== 'NotImplemented') return undefined;
  return sent === 'md5' ? 'none' : 'md5';
}

export class UploadChecksums {
  /** A store may know CRC32 for a put and not for a part. */
  private readonly choices: Record<Upload, Choice>;
  /** For the start of a multipart upload. If there are any, its completion must list each part's CRC32. */
  readonly declaration: Headers = {};

  constructor(
    private readonly context: Context,
    enabled: boolean,
  ) {
    const isDirectory = isDirectoryBucket(context.bucket);
    const first = !enabled ? 'none' : isDirectory ? 'crc32' : context.preset.checksum;
    this.choices = { put: first, part: first };
    context.capabilities.verifiesUploads = enabled;
    // Only Amazon needs it. MinIO verifies a part without it, and with it refuses to copy one.
    if (first !== 'crc32') return;
    this.declaration['x-amz-checksum-algorithm'] = 'CRC32';
    // The object's checksum is then one of its bytes, which a download can be held against.
    if (!isDirectory) this.declaration['x-amz-checksum-type'] = 'FULL_OBJECT';
  }

  /** Calls `send` with the body's checksum. What it learns from a refusal is kept only if that cures the refusal. */
  async attach(upload: Upload, body: Body, send: (headers: Headers) => Promise<Reply>, isConditional = false) {
    const tried = new Set<Choice>();
    for (let choice = this.choices[upload]; ;) {
      const headers = await headersFor(choice, body);
      try {
        const reply = await send(headers);
        if (choice === 'both') this.settle(upload, reply.headers.get(CRC32) === headers[CRC32] ? 'crc32' : 'md5');
        else if (tried.size > 0) this.settle(upload, choice);
        return { reply, crc32: headers[CRC32] };
      } catch (error) {
        tried.add(choice);
        const next = isRejection(error) ? nextChoice(choice, error) : undefined;
        // The likelier cause is the condition, and no body should go unverified to find that out.
        const blamesCondition =
          next === 'none' && isConditional && isRejection(error) && !error.mentions(/md5|digest/i);
        if (!next || tried.has(next) || blamesCondition) throw error;
        choice = next;
      }
    }
  }

  /** The checksum of other bytes, for a put that must not be stored. */
  mismatched(body: Body): Promise<Headers> {
    return headersFor(this.choices.put, [...body, Uint8Array.of(1)]);
  }

  private settle(upload: Upload, choice: Choice): void {
    this.choices[upload] = choice;
    if (choice !== 'none') return;
    this.context.capabilities.verifiesUploads = false;
    this.context.warnOnce('checksums', 'the store refuses checksums, so uploads go without one');
  }
}
