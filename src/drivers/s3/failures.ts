// Maps S3 error responses to `StoreError` kinds.
import { StoreError, type StoreErrorKind } from '../../store/errors.js';

const CODES: Partial<Record<StoreErrorKind, string[]>> = {
  'not-found': ['NoSuchKey', 'NoSuchVersion'],
  'no-bucket': ['NoSuchBucket', 'InvalidBucketName'],
  'no-upload': ['NoSuchUpload'],
  precondition: ['PreconditionFailed'],
  unauthenticated: [
    'InvalidAccessKeyId',
    'SignatureDoesNotMatch',
    'InvalidToken',
    'InvalidTokenId',
    'InvalidSecurity',
    'ExpiredToken',
    'TokenRefreshRequired',
  ],
  archived: ['InvalidObjectState', 'ObjectNotInActiveTierError'],
  'key-too-long': ['KeyTooLongError', 'KeyTooLong'],
  'metadata-too-large': ['MetadataTooLarge', 'RequestHeaderSectionTooLarge'],
  'object-too-large': ['EntityTooLarge'],
  'no-space': ['QuotaExceeded', 'InsufficientCapacity', 'XMinioStorageFull', 'XMinioAdminBucketQuotaExceeded'],
  denied: ['AccessDenied'],
  unsupported: ['NotImplemented', 'XNotImplemented'],
  throttled: ['SlowDown', 'TooManyRequests', 'RequestLimitExceeded'],
  // A retry fixes these: the session corrects clock skew from the reply, and racing conditional writes settle.
  unavailable: [
    'InternalError',
    'ServiceUnavailable',
    'RequestTimeout',
    'RequestTimeTooSkewed',
    'ConditionalRequestConflict',
    'OperationAborted',
    'IncompleteBody',
    'BadDigest',
    'XAmzContentSHA256Mismatch',
  ],
};

const KIND_OF_CODE = new Map(
  Object.entries(CODES).flatMap(([kind, codes]) => codes.map((code) => [code, kind as StoreErrorKind] as const)),
);

const KIND_OF_STATUS: Record<number, StoreErrorKind> = {
  401: 'unauthenticated',
  403: 'denied',
  404: 'not-found',
  405: 'unsupported',
  408: 'unavailable',
  412: 'precondition',
  413: 'object-too-large',
  // We request only ranges within the known version, so 416 means that the object has changed.
  416: 'precondition',
  429: 'throttled',
  501: 'unsupported',
  503: 'throttled',
  507: 'no-space',
};

/** Only the code and the message of a refusal are kept: its other fields can echo a session token or a key. */
export class Refusal extends StoreError {
  constructor(
    subject: string,
    /** 200 where the refusal came inside a successful reply. */
    readonly status: number,
    readonly code = '',
    readonly explanation = '',
  ) {
    const fallback = status >= 500 || status < 300 ? 'unavailable' : 'invalid';
    const reason = [code || `status ${status}`, explanation !== code && explanation].filter(Boolean).join(': ');
    super(KIND_OF_CODE.get(code) ?? KIND_OF_STATUS[status] ?? fallback, `the store refused ${subject} (${reason})`);
  }

  get expired(): boolean {
    return this.code === 'ExpiredToken' || this.code === 'TokenRefreshRequired';
  }
}

/** A retryable error, for a call whose cause of failure has just been fixed. The retry wrapper resends the call. */
export function sendAgain(reason: string): StoreError {
  return new StoreError('unavailable', reason, { retryable: true });
}
