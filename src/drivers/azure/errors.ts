// From the service's error codes to ours. The SDK's errors hold the request, signature and all, so none is kept.
import { notFoundMessage, StoreError, type StoreErrorKind } from '../../store/errors.js';
import { kindOfStatus } from '../exchange.js';

/** The codes that their status alone would put in the wrong class. */
const CODES: Partial<Record<StoreErrorKind, string[]>> = {
  'no-bucket': ['ContainerNotFound', 'ContainerBeingDeleted', 'FilesystemNotFound', 'FilesystemBeingDeleted'],
  unauthenticated: [
    'AuthenticationFailed',
    'InvalidAuthenticationInfo',
    'NoAuthenticationInformation',
    'KeyBasedAuthenticationNotPermitted',
    'PublicAccessNotPermitted',
  ],
  precondition: ['ConditionNotMet', 'TargetConditionNotMet', 'BlobAlreadyExists', 'PathAlreadyExists'],
  'source-changed': ['SourceConditionNotMet'],
  // Any other commit to the blob discards our staged blocks.
  'no-upload': ['InvalidBlockList'],
  archived: ['BlobArchived', 'BlobBeingRehydrated'],
  denied: [
    'ContainerDisabled',
    'LeaseAlreadyPresent',
    'SnapshotsPresent',
    'BlobImmutableDueToPolicy',
    'BlobImmutableDueToLegalHold',
    'BlobUsesCustomerSpecifiedEncryption',
    'BlobDoesNotUseCustomerSpecifiedEncryption',
  ],
  'metadata-too-large': ['MetadataTooLarge'],
  'object-too-large': ['BlockCountExceedsLimit', 'BlockListTooLong', 'MaxBlobSizeConditionNotMet'],
  unsupported: [
    'FeatureNotSupportedForAccount',
    'FeatureNotYetSupportedForHierarchicalNamespaceAccounts',
    'BlobOperationNotSupported',
    'InvalidSourceBlobType',
    'UnsupportedHeader',
  ],
  // After a mismatch the bytes are sent again.
  unavailable: ['Md5Mismatch', 'Crc64Mismatch', 'PendingCopyOperation', 'AccountBeingCreated', 'SystemInUse'],
  throttled: ['ServerBusy', 'SnapshotOperationRateExceeded'],
};

const KIND_OF_CODE = new Map(
  Object.entries(CODES).flatMap(([kind, codes]) => codes.map((code) => [code, kind as StoreErrorKind])),
);

/** An error that the service itself sent. */
export class ServiceError extends StoreError {
  constructor(
    kind: StoreErrorKind,
    message: string,
    readonly status: number,
    readonly code: string,
    retryable?: boolean,
  ) {
    super(kind, message, { retryable });
  }
}

export function hasCode(error: unknown, ...codes: string[]): error is ServiceError {
  return error instanceof ServiceError && codes.includes(error.code);
}

/** The service reads the source of a copy as a client would, and passes on the status that it got. */
function kindOfSourceFailure(status: number): StoreErrorKind {
  if (status === 404 || status === 412 || status === 304 || status === 416) return 'source-changed';
  if (status === 409) return 'archived';
  return status < 500 ? 'unsupported' : 'unavailable';
}

function kindOf(status: number, code: string, explanation: string): StoreErrorKind {
  if (code === 'CannotVerifyCopySource') return kindOfSourceFailure(status);
  // Azurite's Md5Mismatch.
  if (code === 'InvalidOperation' && explanation.includes("contentMD5 doesn't match")) return 'unavailable';
  // A 412 with a code that is not listed is about a lease or the like, and no conflict of versions.
  return KIND_OF_CODE.get(code) ?? (status === 412 && code !== '' ? 'denied' : kindOfStatus(status));
}

export function serviceError(subject: string, status: number, code = '', explanation = ''): ServiceError {
  // Keep only the first line: the later ones hold the string that was signed.
  const reason = [code, explanation.split('\n')[0]].filter(Boolean).join(': ');
  const kind = kindOf(status, code, explanation);
  const answer =
    kind === 'not-found' ? notFoundMessage(subject) : `Azure Blob Storage answered HTTP ${status} for ${subject}`;
  return new ServiceError(kind, `${answer}${reason && ` (${reason})`}`, status, code);
}
