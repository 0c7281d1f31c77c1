import { createHash, timingSafeEqual } from 'node:crypto';

/** Digests have one length, so the comparison takes as long whatever was sent. */
const digest = (text: string) => createHash('sha256').update(text).digest();

export function hasToken(request: Request, token: string): boolean {
  const [, sent] = /^Bearer +(\S+)$/i.exec(request.headers.get('authorization') ?? '') ?? [];
  return sent !== undefined && timingSafeEqual(digest(sent), digest(token));
}
