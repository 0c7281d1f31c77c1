// State that the caller carries for us, so that any process with the secret can go on from it.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { HttpError } from './errors.js';

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

/** A ticket can be neither read nor changed, and opens only for the `purpose` that it was sealed for. */
export class Tickets<Content> {
  private readonly key: Buffer;

  constructor(secret: string, purpose: string) {
    this.key = Buffer.from(hkdfSync('sha256', secret, purpose, 'bucketmount', 32));
  }

  seal(content: Content, expires: Date): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.key, iv);
    const sealed = [cipher.update(JSON.stringify([expires.getTime(), content])), cipher.final()];
    return Buffer.concat([iv, cipher.getAuthTag(), ...sealed]).toString('base64url');
  }

  open(ticket: string): Content {
    const [expires, content] = this.decrypt(Buffer.from(ticket, 'base64url'));
    if (expires < Date.now()) throw new HttpError('denied', 'The link or ticket has expired');
    return content;
  }

  private decrypt(bytes: Buffer): [number, Content] {
    try {
      const decipher = createDecipheriv(CIPHER, this.key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
      decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
      const text = Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]);
      return JSON.parse(text.toString()) as [number, Content];
    } catch {
      throw new HttpError('denied', 'The link or ticket is not one that this server gave');
    }
  }
}
