// Classes a refusal by its reason, from Google's list of the JSON API's status and error codes.
import type { StoreErrorKind } from '../../store/errors.js';
import { kindOfStatus } from '../exchange.js';

export interface Refusal {
  status: number;
  /** Absent from the failure of a download, which comes in plain text. */
  reason?: string;
  message: string;
}

/** Only the reasons that mean something other than their status does. */
const REASONS_BY_KIND: [StoreErrorKind, string[]][] = [
  // These come with 403 as well as with 429.
  ['throttled', ['rateLimitExceeded', 'userRateLimitExceeded']],
  ['unavailable', ['backendError', 'internalError']],
  [
    'denied',
    [
      'orgPolicyConstraintFailed',
      'objectUnderActiveHold',
      'retentionPolicyNotMet',
      'cloudKmsBadKey',
      'cloudKmsDecryptionKeyNotFound',
      'cloudKmsDisabledKey',
      'cloudKmsEncryptionKeyNotFound',
      'cloudKmsKeyLocationNotAllowed',
      'customerEncryptionKeyIsIncorrect',
      'customerEncryptionKeySha256IsInvalid',
      'resourceIsEncryptedWithCustomerEncryptionKey',
      'resourceNotEncryptedWithCustomerEncryptionKey',
      'userProjectInvalid',
      'userProjectMissing',
    ],
  ],
];
const KIND_OF_REASON = new Map(REASONS_BY_KIND.flatMap(([kind, reasons]) => reasons.map((reason) => [reason, kind])));

/** A bucket's own policies refuse a write with the reason of a failed condition. Only the message differs. */
const BUCKET_POLICY = /public access prevention|encryption enforcement/i;

interface ErrorDocument {
  error?: { message?: unknown; errors?: { reason?: unknown }[] };
}

export function documentIn(body: Buffer): ErrorDocument | undefined {
  try {
    const parsed: unknown = JSON.parse(body.toString());
    return typeof parsed === 'object' && parsed !== null ? parsed : undefined;
  } catch {
    return undefined;
  }
}

export function refusalIn({ status, body }: { status: number; body: Buffer }): Refusal {
  const document = documentIn(body);
  const message = document ? document.error?.message : /^[^<\n]{1,300}$/.exec(body.toString().trim())?.[0];
  const reason = document?.error?.errors?.[0]?.reason;
  return {
    status,
    reason: typeof reason === 'string' ? reason : undefined,
    message: typeof message === 'string' ? message : 'no reason given',
  };
}

export function kindOf({ status, reason = '', message }: Refusal, { pathname }: URL): StoreErrorKind {
  const listed = KIND_OF_REASON.get(reason);
  if (listed) return listed;
  switch (status) {
    case 400:
      // The bytes changed on their way, so they are sent again.
      if (message.includes("doesn't match calculated")) return 'unavailable';
      return /requester pays|encryption key|cloud kms/i.test(message) ? 'denied' : 'invalid';
    case 404:
      return /\/v1\/b\/[^/]+\/o$/.test(pathname) || message.includes('bucket does not exist')
        ? 'no-bucket'
        : 'not-found';
    case 409:
      if (/\/v1\/b\/[^/]+\/folders\//.test(pathname) && message.includes('not empty')) return 'precondition';
      // A bucket exists already or is not empty. A change to an object has raced with another.
      return /\/v1\/b(\/[^/]+)?$/.test(pathname) ? 'invalid' : 'unavailable';
    case 410: // A rewrite token has expired.
    case 499: // The service gave up on the request.
      return 'unavailable';
    case 412:
      return reason === 'conditionNotMet' && !BUCKET_POLICY.test(message) ? 'precondition' : 'denied';
    default:
      return kindOfStatus(status);
  }
}
