// Maps S3 error responses to `StoreError` kinds.
import { notFoundMessage, StoreError, type StoreErrorKind } from '../../store/errors.js';

/** The body did not match its checksum. */
const MISMATCHES = ['BadDigest', 'XAmzContentSHA256Mismatch', 'XAmzContentChecksumMismatch'];

/** The codes of Amazon, Ceph, MinIO, R2 and B2 that can be misread from their status, and the commonest of the rest. */
const CODES: Partial<Record<StoreErrorKind, string[]>> = {
  'not-found': ['NoSuchKey', 'NoSuchVersion'],
  'no-bucket': ['NoSuchBucket', 'InvalidBucketName', 'NoSuchAccessPoint', 'InvalidAccessPointAliasError'],
  // A part's ETag is not the one that we were told, as when a try that was cut landed last. Only a new upload cures it.
  'no-upload': ['NoSuchUpload', 'InvalidPart'],
  precondition: ['PreconditionFailed'],
  unauthenticated: [
    'InvalidAccessKeyId',
    'SignatureDoesNotMatch',
    'InvalidSignature',
    'InvalidToken',
    'InvalidTokenId',
    'InvalidSecurity',
    'ExpiredToken',
    'TokenRefreshRequired',
    'Unauthorized',
  ],
  archived: ['InvalidObjectState', 'ObjectNotInActiveTierError'],
  'key-too-long': ['KeyTooLongError', 'KeyTooLong'],
  'metadata-too-large': ['MetadataTooLarge', 'RequestHeaderSectionTooLarge'],
  'object-too-large': ['EntityTooLarge'],
  'no-space': ['QuotaExceeded', 'InsufficientCapacity', 'XMinioStorageFull', 'XMinioAdminBucketQuotaExceeded'],
  denied: [
    'AccessDenied',
    'UnauthorizedAccessError',
    'ObjectLockedByBucketPolicy',
    'KMS.AccessDeniedException',
    'KMS.DisabledException',
    'KMS.InvalidKeyUsageException',
    'KMS.KMSInvalidStateException',
    'KMS.NotFoundException',
    'kms:KeyNotFound',
    'kms:NotAuthorized',
  ],
  unsupported: ['NotImplemented', 'XNotImplemented', 'AccessControlListNotSupported'],
  throttled: [
    'SlowDown',
    'SlowDownRead',
    'SlowDownWrite',
    'TooManyRequests',
    'TooManyRequestsException',
    'RequestLimitExceeded',
    'RequestThrottled',
    'Throttling',
    'ThrottlingException',
    'KMS.ThrottlingException',
  ],
  // A retry fixes these: the session corrects clock skew from the reply, and racing conditional writes settle.
  unavailable: [
    'InternalError',
    'ServiceUnavailable',
    'RequestTimeout',
    'RequestTimeTooSkewed',
    'TemporaryRedirect',
    'ConditionalRequestConflict',
    'ConcurrentModification',
    'OperationAborted',
    'IncompleteBody',
    'ClientDisconnect',
    'ClientDisconnected',
    'KMS.KeyUnavailableException',
    'KMS.KMSInternalException',
    'XMinioBackendDown',
    'XMinioServerNotInitialized',
    ...MISMATCHES,
  ],
};

/** For the refusals that share a code with others, and differ only in their message. */
const MESSAGES: [code: string, message: RegExp, kind: StoreErrorKind][] = [
  ['AccessDenied', /storage cap exceeded/i, 'no-space'],
  ['InvalidRequest', /WORM protected/, 'denied'],
];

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
    const told = MESSAGES.find(([shared, message]) => shared === code && message.test(explanation))?.[2];
    const kind = told ?? KIND_OF_CODE.get(code) ?? KIND_OF_STATUS[status] ?? fallback;
    const key = kind === 'not-found' ? /"(.*?)"(?: to ".*")?$/s.exec(subject)?.[1] : undefined;
    super(kind, `${key === undefined ? `the store refused ${subject}` : notFoundMessage(key)} (${reason})`);
  }

  get mismatch(): boolean {
    return MISMATCHES.includes(this.code);
  }

  mentions(pattern: RegExp): boolean {
    return pattern.test(`${this.code} ${this.explanation}`);
  }

  get expired(): boolean {
    return this.code === 'ExpiredToken' || this.code === 'TokenRefreshRequired';
  }
}

/** Whether the store has turned the request down for what it holds, so that another form of it may be accepted. */
export function isRejection(error: unknown): error is Refusal {
  return error instanceof Refusal && ['denied', 'invalid', 'unsupported'].includes(error.kind);
}

/** A retryable error, for a call whose cause of failure has just been fixed. The retry wrapper resends the call. */
export function sendAgain(reason: string): StoreError {
  return new StoreError('unavailable', reason, { retryable: true });
}
